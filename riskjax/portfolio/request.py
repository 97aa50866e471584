"""The plain shell round every optimiser: check the input, match names, run the core, explain a failure."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from riskjax.errors import ConvergenceError, InfeasibleError, InputError, UnboundedError, in_python, setting, warn
from riskjax.labels import Names, listing
from riskjax.models.model import Model, Settled, require_model, require_scaling
from riskjax.models.scenarios import Scenarios
from riskjax.numerics.boundary import is_traced, require_x64, values_of
from riskjax.numerics.compilation import program
from riskjax.numerics.notes import notes_on
from riskjax.portfolio.conflicts import BOUNDS, explain_conflict, require_room
from riskjax.portfolio.constraints import Constraints
from riskjax.portfolio.ledger import note_limits
from riskjax.portfolio.mandate import Resolved, padded_argument, resolve
from riskjax.portfolio.result import MODEL, Figures, Portfolio, Status, as_portfolio
from riskjax.portfolio.risk_conflicts import explain_risk_conflict
from riskjax.portfolio.risk_rows import Settlements
from riskjax.portfolio.solvers import SolverChoice, choice_of
from riskjax.portfolio.unit_slips import benchmark_slips, unit_slips
from riskjax.risk.measure import RiskMeasure
from riskjax.risk.measures import Entropic

Explanation = Callable[[np.ndarray], Exception | None]
"""Gives the error for the statuses of a failure, if it knows one."""
Shortcut = Callable[..., Figures | None]
"""Takes a settled model, the measure, the mandate as given and as padded, and a core's other arguments."""

# An asset is all but cash if its mean exceeds its deviation, or if that is below this share of the largest.
CASH_LIKE = 1e-2


class Request(NamedTuple):
    model: Model
    risk: RiskMeasure
    limits: Resolved
    throw: bool
    method: Any
    solver: SolverChoice

    def run(
        self, core: Callable[..., Figures], *arguments: Any, per_asset: tuple = (), shortcut: Shortcut | None = None
    ) -> Figures:
        """`core(model, risk, mandate, solver, *per_asset, *arguments)`.

        A plain call gives the core a settled model, perhaps of more assets, and first lets `shortcut` try.
        """
        model, risk, limits = self.model, self.risk, self.limits
        given = model, risk, limits.argument, arguments, per_asset
        plain = not is_traced(given)
        seen = plain or (is_traced(model, risk) and values_of(given) is not None)
        settled = self._settled() if seen else None
        if settled is None:
            return core(type(model).unnamed(model), risk, limits.argument, self.solver, *per_asset, *arguments)
        assets, mandate = len(limits.mandate.lower), padded_argument(limits, settled._count)
        extra = settled._count - assets
        arguments = (*(np.pad(np.asarray(values), (0, extra)) if extra else values for values in per_asset), *arguments)
        shortcut = shortcut if self.solver.name == "auto" and jax.default_backend() == "cpu" else None
        if not (figures := shortcut and shortcut(settled, risk, limits.mandate, mandate, *arguments)):
            *first, last = self.solver.in_turn(settled._count, isinstance(settled, Scenarios))
            attempts = (core(settled, risk, mandate, solver, *arguments) for solver in first)
            figures = next(filter(_is_final, attempts), None) or core(settled, risk, mandate, last, *arguments)
        if not extra or is_traced(figures):
            return figures._replace(weights=figures.weights[..., :assets]) if extra else figures
        # On the host, where a new number of assets compiles nothing.
        return figures._replace(weights=jax.device_put(np.asarray(figures.weights)[..., :assets].copy()))

    def answer(self, core: Callable[..., Figures], *arguments: Any, explain: Explanation, **options: Any) -> Portfolio:
        """`run` the core, and raise if it fails. `explain` has the first word on what the mandate does not explain."""
        figures = self.run(core, *arguments, **options)
        limits, names, plain = self.limits, self.model.names, not is_traced(figures)
        if self.throw and plain and not np.asarray(figures.ok).all():
            raise self._failure(np.asarray(figures.status), explain)
        local = not self.risk.convex or any(not limit.measure.convex for limit in limits.mandate.risk_limits)
        portfolio = as_portfolio(figures, names, type(self.risk).__name__, local)
        if plain:
            notes_on(portfolio)[MODEL] = self.model
        if plain and figures.prices is None:
            note_limits(portfolio, limits, functools.partial(self._priced, core, arguments, **options))
        elif plain:
            note_limits(portfolio, limits, lambda: figures)
        return portfolio

    def _priced(self, core: Callable[..., Figures], arguments: tuple, shortcut: Shortcut) -> Figures:
        """The same again, with the prices that the shortcut left out."""
        return self.run(core, *arguments, shortcut=functools.partial(shortcut, priced=True))

    def _settled(self) -> Settled | None:
        model, caps = self.model, self.limits.mandate.risk_limits
        settled = type(model)._settled(model, self.risk, self.method)
        if settled is None or not caps:
            return settled
        of_limits: Any = tuple(type(model)._settled(model, limit.measure, "exact") for limit in caps)
        alike = all(one is not None and one._count == settled._count for one in of_limits)
        return Settlements(settled, of_limits) if alike else None

    def cash_like(self, among: Any = True) -> tuple[str, float] | None:
        """A sentence that names the assets, such as bill funds, that may be held and all but never lose; and a mean."""
        means, deviations = self.model._sizes()
        calm = (means > deviations) | ((means > 0) & (deviations < CASH_LIKE * deviations.max()))
        found = np.flatnonzero(calm & among & (np.asarray(self.limits.mandate.upper) > 0))
        if not len(found):
            return None
        calmest, named = found[deviations[found].argmin()], listing(self._name(asset) for asset in found)
        subject = f"Assets {named} are" if len(found) > 1 else f"Asset {named} is"
        figures = f"a deviation of {deviations[calmest]:.2g} beside a mean of {means[calmest]:.2g}"
        return f"{subject} all but riskless, as cash is, with {figures}.", float(means[calmest])

    def _name(self, asset: Any) -> str:
        return repr(self.model.names[asset] if self.model.names else int(asset))

    def _failure(self, statuses: np.ndarray, explain: Explanation) -> Exception:
        if Status.INVALID in statuses:
            for measure in (self.risk, *(limit.measure for limit in self.limits.mandate.risk_limits)):
                valid, error = _state_of_term(self.model.unnamed(), measure)
                if not valid or isinstance(measure, Entropic):
                    return self.model._term_failure(measure, np.inf if valid else float(error))
        return (
            self._conflict(statuses)
            or explain(statuses)
            or plain_failure(statuses, self.limits)
            or self._unsolved(statuses)
        )

    def _conflict(self, statuses: np.ndarray) -> Exception | None:
        limits = self.limits
        if not limits.mandate.risk_limits:
            return explain_conflict(limits) if Status.INFEASIBLE in statuses else None
        # A cap that is barely out of reach may stall the solver before it has a proof.
        if not np.isin(statuses, [Status.INFEASIBLE, Status.UNSOLVED]).all():
            return None
        model = self._settled() or self.model.unnamed()
        return explain_conflict(limits) or explain_risk_conflict(model, padded_argument(limits, model._count), limits)

    def _unsolved(self, statuses: np.ndarray) -> ConvergenceError:
        where = f" at {np.count_nonzero(statuses)} of {statuses.size} points" if statuses.ndim else ""
        twins = self.model._twins()
        cause = f" Assets {' and '.join(map(self._name, twins))} nearly copy each other: drop one." if twins else ""
        return ConvergenceError(
            f"The solver could not certify the optimum{where}.{cause} Finite bounds, or a fit with "
            + setting("shrinkage", "auto")
            + ", make the problem easier."
            + in_python(" With throw=False the other points are returned.")
        )


def _is_final(figures: Figures) -> bool:
    seen = values_of((figures.status, figures.gap))
    return seen is not None and Status.UNSOLVED not in np.asarray(seen[0]) and not np.isinf(seen[1]).any()


def request(
    model: Model,
    risk: RiskMeasure,
    constraints: Constraints | None,
    throw: bool,
    method: str = "exact",
    solver: str = "auto",
    benchmark: Any = None,
) -> Request:
    require_x64()
    require_model(model, risk, method)
    concrete = constraints is None or not is_traced(model, risk)
    known = model if concrete else None
    limits = checked_limits(constraints, model.names, model._count, throw and concrete, known, benchmark)
    for limit in limits.mandate.risk_limits:
        require_scaling(limit.measure, "a RiskLimit")
        require_scaling(risk, "an objective under risk_limits")
        require_model(model, limit.measure)
    return Request(model, risk, limits, throw, method, choice_of(solver))


def checked_limits(
    constraints: Constraints | None,
    names: Names,
    count: int,
    throw: bool,
    model: Model | None = None,
    benchmark: Any = None,
) -> Resolved:
    """The constraints resolved, after warning of slips of unit and, if `throw`, refusing plain conflicts."""
    limits = resolve(constraints, names, count, benchmark)
    if benchmark is not None and not is_traced(limits.argument):
        warn(*benchmark_slips(limits.mandate.benchmark, limits.mandate.budget))
    if constraints is not None and not is_traced(limits.argument):
        warn(*unit_slips(constraints, limits.mandate, model))
        if throw:
            require_room(constraints, limits, names)
    return limits


def refuse_beyond_linear(constraints: Constraints | None, call: str, *, takes_positions: bool = False) -> None:
    """For a call that cannot keep limits on risk, or a least position."""
    given = ["risk_limits"] * bool(getattr(constraints, "risk_limits", ()))
    given += ["min_position"] * (getattr(constraints, "min_position", None) is not None and not takes_positions)
    for name in given:
        raise InputError(
            call + " cannot keep " + setting(name) + ". Leave that out, or use frontier, min_risk, max_return, "
            "max_ratio or max_utility."
        )


def plain_failure(statuses: np.ndarray, limits: Resolved) -> Exception | None:
    if Status.INVALID in statuses:
        return InputError(
            "A limit or a target is NaN, or a cost is negative. Build the constraints afresh to see which."
        )
    if Status.UNBOUNDED in statuses:
        return UnboundedError(
            "The problem is unbounded: with free short sales the risk falls without end. "
            "Give finite bounds in " + BOUNDS + ", or a cap on " + setting("gross") + ", or use a higher level."
        )
    if Status.TOO_MANY_HOLDINGS in statuses and limits.mandate.min_position is not None:
        also = " and " + setting("max_holdings") if limits.mandate.max_holdings is not None else ""
        return InfeasibleError(
            "Portfolios meet the other limits, but the search, which is a heuristic, found none within "
            + setting("min_position") + also + ". Allow smaller positions, or loosen the other limits or the target."
        )  # fmt: skip
    if Status.TOO_MANY_HOLDINGS in statuses:
        return InfeasibleError(
            "Portfolios meet the other limits, but the search, which is a heuristic, found none within "
            + setting("max_holdings")
            + ". Raise it, or loosen the caps, the groups, the turnover or the target."
        )
    return None


@program()
def _state_of_term(model: Model, risk: RiskMeasure) -> tuple[Any, Any]:
    term = model._term(risk, "exact")
    return term.valid, term.error
