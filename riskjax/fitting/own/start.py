"""From a law that a user gives as the start to its likelihood."""

from typing import Any

from riskjax.errors import InputError
from riskjax.fitting.fields import Blueprint, field_values
from riskjax.fitting.own.mixing import ClockLikelihood, DensityLikelihood
from riskjax.fitting.own.series import LawLikelihood
from riskjax.laws.families.normal import Constant
from riskjax.laws.law import Law
from riskjax.laws.quadrature.mixing import MixingLaw
from riskjax.numerics.domain import require_domain, require_single

# Newton's method takes the whole Hessian, and its program grows with the count.
MOST_NUMBERS = 30


def likelihood_from(start: Law | MixingLaw, assets: int) -> Any:
    name, count = type(start).__name__, len(field_values(start))
    if isinstance(start, Law) and assets > 1:
        raise InputError(
            f"{name} is a law of one series, but there are {assets} assets. Fit one column, or give a mixing law."
        )
    if isinstance(start, Constant):
        raise InputError('Constant has no shape to fit. Use the family "normal".')
    has_density = isinstance(start, MixingLaw) and start._gives("logpdf")
    if count > MOST_NUMBERS or not (count or has_density):
        raise InputError(
            f"This {name} has {count} float parameters, and a fit takes from 1 to {MOST_NUMBERS}. "
            "Mark any that are settings with eqx.field(static=True)."
        )
    if not all(isinstance(leaf, tuple | int) for leaf in Blueprint.of(start).leaves):
        raise InputError(f"{name} has a field that is no float. Mark it with eqx.field(static=True).")
    require_single(start)
    require_domain(start)
    if isinstance(start, Law):
        return LawLikelihood.of(start)
    return (DensityLikelihood if has_density else ClockLikelihood).of(start)
