"""A sum of simple returns can lose more than everything, which nobody can. A risk that says so gets a warning."""

import weakref

import numpy as np

from riskjax.errors import in_python, warn
from riskjax.laws.core import LawCore
from riskjax.numerics.boundary import Real, Scalar
from riskjax.numerics.shell import compiled

# One period's returns spread less than this as fractions, and more in percent or in currency.
FRACTION_SPREAD = 0.15

# The law of one period, by the identity of its sum. A sum is often an ordinary law of its family, and a mark on it
# would make it another pytree.
_one_periods: dict[int, LawCore] = {}


def note_sum(total: LawCore, summand: LawCore) -> None:
    _one_periods[id(total)] = _one_periods.get(id(summand), summand)
    weakref.finalize(total, _one_periods.pop, id(total), None)


def one_period_of(law: LawCore) -> LawCore | None:
    """The law that `over` summed to give this one, if it did."""
    return _one_periods.get(id(law))


def warn_of_summed_loss(one_period: LawCore, loss: Real) -> None:
    """On the host, for a loss over many such periods."""
    if not np.ndim(loss) and 1 < float(loss) < np.inf and float(_spread(one_period, throw=False)) < FRACTION_SPREAD:
        advice = "For the simple return, fit log returns and measure rj.Exponentiated(law.over(n))."
        warn(
            f"The loss over this horizon is {float(loss):.0%}, more than everything, as its returns are summed and not "
            "compounded. " + in_python(advice, otherwise="Use a shorter --horizon.")
        )


@compiled
def _spread(law: LawCore) -> Scalar:
    return law._spread()
