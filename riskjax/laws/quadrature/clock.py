"""A mixing variable as a law in its own right, and what a user's must satisfy."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from riskjax.laws.fourier.soundness import cgf_rules
from riskjax.laws.law import FourierLaw
from riskjax.numerics.boundary import Real
from riskjax.numerics.domain import Rule

# A cell whose log mass is this far below the largest counts for nothing.
NEGLIGIBLE_LOG = 20.0
# If the heaviest cell lies farther out than this, the integral diverges.
FARTHEST_LOG_Z = 140.0


class Clock(FourierLaw):
    """The law of `Z`, from its mixing law's `cgf` and `strip`."""

    mixing: Any

    def cgf(self, s: Array) -> Array:
        return self.mixing.cgf(s)

    def strip(self) -> tuple[Real, Real]:
        return self.mixing.strip()


def clock_rules(mixing: Any) -> Iterable[Rule]:
    """For a mixing law that is known by its cgf."""
    yield Rule(mixing.strip()[0] == -jnp.inf, "strip() must start at -inf, as a mixing variable is never negative")
    yield from cgf_rules(Clock(mixing), positive=True)


def density_rules(edges: Array, log_masses: Array) -> Iterable[Rule]:
    """For one that is known by its density, from the masses of fine cells across the whole line of `log Z`."""
    known = jnp.where(jnp.isfinite(log_masses), log_masses, -jnp.inf)
    notable = jnp.isfinite(known) & (known >= known.max() - NEGLIGIBLE_LOG)
    # The cells reach beyond the range of floats, where a sound formula may give anything.
    matters = jnp.pad(notable[1:], (0, 1)) | jnp.pad(notable[:-1], (1, 0))
    far = notable.any() & (jnp.abs(edges[jnp.argmax(known)]) > FARTHEST_LOG_Z)
    yield Rule(
        ~far & ~(matters & (log_masses == jnp.inf)).any(),
        "the density must have a finite integral over z > 0. Check the signs in logpdf, and that it gives the log",
    )
    yield Rule(
        notable.any() & ~(matters & jnp.isnan(log_masses)).any(),
        "logpdf must be a real number for every z > 0. It is NaN where a density comes out negative",
    )
