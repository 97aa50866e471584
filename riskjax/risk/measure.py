"""What a risk measure is."""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from riskjax.errors import InputError
from riskjax.laws.horizon import one_period_of, warn_of_summed_loss
from riskjax.laws.law import Law
from riskjax.numerics.boundary import Scalar, is_traced
from riskjax.numerics.domain import Checked, Rule
from riskjax.numerics.shell import compiled


class RiskMeasure(Checked):
    """A callable that takes the law of a return and gives its risk, positive for a loss.

    A subclass defines `evaluate`, and may declare the properties that let portfolios use its risk profile.
    """

    homogeneous: ClassVar[bool] = False
    """Whether doubling the return doubles the risk."""
    convex: ClassVar[bool] = False
    """Whether the risk is convex in the return, so that an optimum is global."""
    cash_slope: ClassVar[float] = 1.0
    """How much a sure gain of 1 lowers the risk."""

    def __call__(self, law: Law) -> Scalar:
        """The risk of `law`. Called plainly it is compiled, and raises where it cannot give nine digits."""
        if not isinstance(law, Law):
            raise InputError(f"{type(self).__name__} takes a law, not {type(law).__name__}. {_way_to_a_law(law)}")
        risk = _risk(self, law)
        if not is_traced(self, law):
            law._warn_of_tail(self._least_mass())
            if (one_period := one_period_of(law)) is not None:
                warn_of_summed_loss(one_period, self.cash_slope * risk)
        return risk

    def evaluate(self, law: Law) -> Scalar:
        """The traced core of the call: it checks nothing, and gives NaN where it fails."""
        if type(self).__call__ is RiskMeasure.__call__:
            raise InputError(f"{type(self).__name__} must define evaluate(self, law), which returns the risk.")
        return self(law)

    def _least_mass(self) -> np.ndarray:
        """The probability of the smallest tail that the measure looks at."""
        return np.ones(())


def level_rules(name: str, levels: Any) -> Iterable[Rule]:
    """A level is the confidence. On the host, the message suggests the level that was probably meant."""
    holds = (levels >= 0.5) & (levels < 1)
    meant = 0.95
    if not is_traced(holds) and not np.all(holds):
        given = float(np.asarray(levels)[~np.asarray(holds)][0])
        guesses = (1 - given, given / 100, 1 - given / 100)
        meant = next((guess for guess in guesses if 0.5 <= guess < 1), meant)
    yield Rule(
        holds,
        f"{name} is the confidence, at least 0.5 and below 1: for the worst {100 * (1 - meant):.8g}% use {meant:.10g}",
    )


def _way_to_a_law(given: Any) -> str:
    if hasattr(given, "portfolio"):
        return "Choose weights first: model.portfolio(weights)."
    if hasattr(given, "model"):
        return "Pass the fit's .model, or .model.portfolio(weights) for several assets."
    return "Wrap a series of returns in rj.Empirical(returns), or fit a law with rj.fit(returns, 'nig').model."


@compiled
def _risk(measure: RiskMeasure, law: Law) -> Scalar:
    return measure.evaluate(law)
