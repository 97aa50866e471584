"""What `--method two_point` or `piecewise` gets wrong, beside the exact method."""

from typing import Any

import numpy as np

import riskjax as rj
from riskjax.app import mandate
from riskjax.app.settings import Frontier


def overstatements(model: Any, risk: Any, method: Any, books: np.ndarray) -> np.ndarray:
    """The method's risk of each row of weights, less the exact one."""
    profile = rj.risk_profile(model, risk, method)
    return np.array([float(profile(book)) - float(risk(model._law_of(book))) for book in books])


def beside_exact(settings: Frontier, model: Any, risk: Any, limits: Any, result: Any) -> tuple[dict[str, Any], str]:
    """For each point, the method's own figure and the least risk by the exact method; and their errors in words."""
    true, books = np.atleast_1d(result.risk), np.atleast_2d(result.weights)
    if mandate.objective(settings):
        exact = mandate.solve(settings.model_copy(update={"method": "exact"}), model, risk, limits)
    else:
        exact = rj.frontier(model, risk, targets=result.mean, constraints=limits, throw=False, solver=settings.solver)
    figures = {
        "approximate_risk": true + overstatements(model, risk, settings.method, books),
        "exact_method_risk": np.atleast_1d(exact.risk),
    }
    error, excess = (
        _largest_share(figures["approximate_risk"], true),
        _largest_share(true, figures["exact_method_risk"]),
    )
    return figures, (
        f"--method {settings.method} chose the weights, and their risk is measured exactly. The method's own figure is "
        f"off by up to {error:+.2%}, and its weights have up to {max(excess, 0):.3%} more risk than the exact method's."
    )


def _largest_share(figures: np.ndarray, truths: np.ndarray) -> float:
    """The relative error that is furthest from 0. A portfolio of cash alone may have no risk to be a share of."""
    errors = np.divide(figures - truths, abs(truths), out=np.zeros(len(truths)), where=abs(truths) > 1e-9)
    return errors[np.argmax(abs(errors))]
