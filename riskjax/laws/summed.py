"""The sum of independent periods, for a law whose family does not hold it."""

from collections.abc import Iterable

from jaxtyping import Array, ArrayLike, Float

from riskjax.laws.fourier import FourierLaw
from riskjax.laws.law import Law
from riskjax.numerics.boundary import Rule, Scalar, parameter


class Summed(FourierLaw):
    """The sum of `n` independent copies of `law`: the law whose cgf is `n·law.cgf`."""

    law: Law
    n: Scalar = parameter()

    def domain(self) -> Iterable[Rule]:
        yield Rule(self.n > 0, "the number of periods n must be positive")

    def cgf(self, s: Array) -> Array:
        return self.n * self.law.cgf(s)

    def strip(self) -> tuple[ArrayLike, ArrayLike]:
        return self.law.strip()

    def _cumulants(self) -> Float[Array, "4"]:
        return self.n * self.law._cumulants()
