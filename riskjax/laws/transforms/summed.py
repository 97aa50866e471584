"""The sum of independent periods, for a law whose family does not hold it."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from riskjax.laws.core import LawCore
from riskjax.laws.fourier.inversion import FourierCore
from riskjax.numerics.boundary import Scalar
from riskjax.numerics.domain import parameter


class SumCore(FourierCore):
    """The sum of `n` independent copies of `law`: the law whose cgf is `n·law.cgf`."""

    law: LawCore
    n: Scalar = parameter(low=0)

    def cgf(self, s: Array) -> Array:
        return self.n * self.law.cgf(s)

    def strip(self) -> tuple[ArrayLike, ArrayLike]:
        return self.law.strip()

    def _cumulants(self) -> Float[Array, "4"]:
        cumulants = self.law._cumulants()
        # An infinite cumulant must not spoil the others' derivatives in `n`.
        return jnp.where(jnp.isfinite(cumulants), self.n, 1.0) * cumulants

    def _tail_index(self, side: ArrayLike) -> ArrayLike:
        return self.law._tail_index(side)

    def _landmarks(self) -> Array:
        mean = self.law._cumulants()[0]
        return self.n * jnp.where(jnp.isfinite(mean), mean, self.law._landmarks()[0])[None]

    def _spread(self) -> Scalar:
        return jnp.sqrt(self.n) * self.law._spread()
