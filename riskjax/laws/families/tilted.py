"""What a mixing law becomes once some of the returns that it mixed are known."""

from collections.abc import Iterable

import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array

from riskjax.errors import InputError
from riskjax.laws.quadrature.mixing import MixingLaw, log_tilt
from riskjax.numerics.boundary import Real, Scalar, as_float
from riskjax.numerics.domain import Rule, parameter
from riskjax.numerics.shell import compiled


def tilted(law: MixingLaw, power: Real, chi: Real, psi: Real) -> MixingLaw:
    """The law whose density is that of `law` times `z^power·exp(−(chi/z + psi·z)/2)`, in its own family if possible."""
    if not law._gives("logpdf"):
        raise InputError(
            f"{type(law).__name__} is known by its cgf alone, and a shock needs its density. Give it one, or shock "
            "smoothed draws: rj.Scenarios(model.sample(key, 100_000), smoothing=0.3, names=model.names)."
        )
    return law._own_tilt(power, chi, psi) or Tilted(law, power, chi, psi)


class Tilted(MixingLaw):
    """A mixing law with a density, reweighted by `z^power·exp(−(chi/z + psi·z)/2)`."""

    law: MixingLaw
    power: Real = parameter()
    chi: Real = parameter()
    psi: Real = parameter()

    def domain(self) -> Iterable[Rule]:
        yield Rule((self.chi >= 0) & (self.psi >= 0), "chi and psi must not be negative")

    def logpdf(self, z: Real) -> Array:
        """The log of the density, elementwise."""
        return _log_density(self, as_float(z, "z"))

    def strip(self) -> tuple[Real, Real]:
        return -jnp.inf, self.law.strip()[1] + self.psi / 2

    def _own_tilt(self, power: Real, chi: Real, psi: Real) -> MixingLaw:
        return Tilted(self.law, self.power + power, self.chi + chi, self.psi + psi)

    def _log_kernel(self, t: Array) -> Array:
        return self.law._log_kernel(t) + log_tilt(self.power, self.chi, self.psi, t)

    def _log_density(self) -> Partial:
        tilt = self.power, self.chi, self.psi
        return Partial(_reweighted, self.law._log_density(), tilt, self.law._log_moment(*tilt))

    def _peak(self, power: Real, chi: Real, psi: Real) -> tuple[Scalar, Scalar]:
        return self.law._peak(self.power + power, self.chi + chi, self.psi + psi)

    def _tail_index(self) -> Real:
        return jnp.where(self.psi > 0, jnp.inf, self.law._tail_index() - self.power)


def _reweighted(density: Partial, tilt: tuple[Scalar, Scalar, Scalar], log_area: Scalar, t: Array) -> Array:
    return density(t) + log_tilt(*tilt, t) - log_area


@compiled
def _log_density(law: Tilted, z: Array) -> Array:
    outside = (z <= 0) | (z == jnp.inf)
    t = jnp.log(jnp.where(outside, 1.0, z))
    return jnp.where(outside, -jnp.inf, law._log_density()(t) - t)
