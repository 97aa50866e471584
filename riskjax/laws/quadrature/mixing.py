"""The law of the positive variable `Z` in a normal mean-variance mixture."""

import functools
from collections.abc import Callable, Iterable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Float, PRNGKeyArray

from riskjax.errors import InputError, setting
from riskjax.laws.core import elementwise
from riskjax.laws.law import Law, draw
from riskjax.laws.quadrature.clock import Clock, clock_rules, density_rules
from riskjax.numerics.boundary import Real, Scalar, as_float, nan_unless
from riskjax.numerics.domain import Checked, Rule, convert_floats, is_users
from riskjax.numerics.quadrature import REACH_ABOVE, REACH_BELOW, integrate, root_of_exp
from riskjax.numerics.shell import compiled

# Each round of the search for a peak in log Z narrows it 16-fold: from ±128 to 5e-7.
PEAK_ROUNDS = 7
# Draws come from a table of the cdf, which this many cells give to about 1e-6.
TABLE_CELLS = 16384
# A user's density is checked on this many cells, and its modes may be parted by a dip this deep in its log.
CHECK_CELLS, DEEPEST_VALLEY = 2048, 20.0
# The tail of a density is read off at this log z.
FAR_LOG_Z = 300.0


class MixingLaw(Checked):
    """The law of `Z` in `mu + gamma·Z + sigma·√Z·N`.

    A subclass gives `logpdf`, smooth for all `z > 0`, and inherits the rest by quadrature. The mixture
    normalises the density, so its constant may be left out. Or it gives `cgf` and `strip`, as a `FourierLaw` does,
    and its mixtures are inverted from those.

    The private methods work in `t = log z`. A tilt `(power, chi, psi)` is the factor `z^power·exp(−(chi/z + psi·z)/2)`.
    """

    _has_plain_kernel: ClassVar[bool] = False
    """Whether `_log_kernel` and `_peak` are short formulas, and the density is smooth with no isolated mode."""

    def __check_init__(self) -> None:
        if is_users(type(self)):
            convert_floats(self)
        if not (self._gives("logpdf") or (self._gives("cgf") and self._gives("strip"))):
            raise InputError(f"{type(self).__name__} must define logpdf(z), or else both cgf(t) and strip().")

    def logpdf(self, z: Real) -> Array:
        """The log of the density, elementwise."""
        raise self._no_density()

    def mean(self) -> Scalar:
        """`E Z`."""
        return _cumulant(self, 0)

    def variance(self) -> Scalar:
        """`Var Z`."""
        return _cumulant(self, 1)

    def sample(self, key: PRNGKeyArray, shape: int | tuple[int, ...] = ()) -> Array:
        """Independent draws."""
        return draw(self, key, shape)

    def cgf(self, t: Real) -> Array:
        """`log E exp(tZ)`, elementwise, for real or complex `t`."""

        def one(t: Scalar) -> Scalar:
            density = self._log_density()
            centre, width = self._peak(0.0, 0.0, -2 * t.real)
            top = lax.stop_gradient(density(centre) + t.real * jnp.exp(centre))

            def integrand(density: Partial, real: Scalar, imaginary: Scalar, top: Scalar, log_z: Array) -> Array:
                rate = lax.complex(real, imaginary) if complex_valued else real
                return jnp.exp(density(log_z) + rate * jnp.exp(log_z) - top)

            value = top + jnp.log(integrate(integrand, (density, t.real, t.imag, top), centre, width))
            return value if complex_valued else jnp.where(t > self.strip()[1], jnp.inf, value)

        complex_valued = jnp.iscomplexobj(t)
        return elementwise(one, t if complex_valued else as_float(t, "t"))

    def strip(self) -> tuple[Real, Real]:
        """The ends of the real interval on which `cgf` is finite. The first is `-inf`."""
        rate = -self._log_kernel(jnp.asarray(FAR_LOG_Z)) * np.exp(-FAR_LOG_Z)
        return -jnp.inf, jnp.where(rate < 1e-40, 0.0, jnp.where(rate < 1e40, rate, jnp.inf))

    @classmethod
    def _gives(cls, method: str) -> bool:
        """Whether the law has a formula of its own for this."""
        return getattr(cls, method) is not getattr(MixingLaw, method)

    def _no_density(self) -> InputError:
        return InputError(
            f"{type(self).__name__} is known by its cgf alone, and this needs its density. Fit it by the tails, with "
            + setting("match", "tails")
            + ", and take densities from a portfolio's law; or give it a logpdf."
        )

    def _soundness(self) -> Iterable[Rule]:
        kind = type(self)
        if not any(map(is_users, (kind.logpdf, kind.cgf, kind.strip))):
            return
        law = lax.stop_gradient(self)
        if not self._gives("logpdf"):
            yield from clock_rules(law)
            return
        yield from density_rules(*law._table(CHECK_CELLS))
        if is_users(kind.strip):
            wide = law.strip()[1] > MixingLaw.strip(law)[1] * (1 + 1e-9)
            yield Rule(~wide, "strip() must end where logpdf makes the cgf infinite, or sooner")
        if is_users(kind.cgf):
            unit = jnp.exp(-law._peak(0.0, 0.0, 0.0)[0])
            t = jnp.append(unit * np.array([0, -0.2, -1 + 0.5j]), jnp.minimum(law.strip()[1], unit / 2) / 4)
            given, implied = law.cgf(t), MixingLaw.cgf(law, t)
            same = (jnp.abs(jnp.expm1(given - implied)) < 1e-8) | jnp.isnan(implied)
            yield Rule(same, "cgf and logpdf must be those of one law. Correct one, or leave one out")

    def _own_standard(self, a: Scalar) -> Law | None:
        """The law of `aZ + √Z·N`, if the family has a better way to it than quadrature."""
        return None

    def _summed(self, periods: Real) -> "tuple[MixingLaw, Real] | None":
        """A mixing law and a factor whose product is the sum of independent periods, if the family holds it."""
        return None

    def _own_tilt(self, power: Real, chi: Real, psi: Real) -> "MixingLaw | None":
        """The law reweighted by a tilt, if the family holds it."""
        return None

    def _log_kernel(self, t: Array) -> Array:
        """The log density of `log Z`, up to a constant."""
        return self.logpdf(jnp.exp(t)) + t

    def _log_density(self) -> Partial:
        """The log density of `log Z`, as a function that carries its constants: they are computed once."""
        area = _log_area(Partial(type(self)._log_kernel, self), *self._peak(0.0, 0.0, 0.0))
        # The adaptive rule may step over a narrow or isolated second mode. A fine table sees it, and refuses the law.
        masses = _or_nothing(lax.stop_gradient(self)._table(CHECK_CELLS)[1]) - lax.stop_gradient(area)
        rim = jnp.minimum(lax.cummax(masses), lax.cummax(masses, reverse=True))
        isolated = ((rim - masses > DEEPEST_VALLEY) & (rim > -2 * DEEPEST_VALLEY)).any()
        return Partial(_shifted_kernel, self, nan_unless(area, ~isolated & (jnp.abs(jnp.exp(masses).sum() - 1) < 1e-9)))

    def _peak(self, power: Real, chi: Real, psi: Real) -> tuple[Scalar, Scalar]:
        """The mode of the tilted density of `log Z`, and its width. They only place nodes, and have no derivative."""
        law, power, chi, psi = lax.stop_gradient((self, power, chi, psi))

        def height(t: Array) -> Array:
            value = law._log_kernel(t) + log_tilt(power, chi, psi, t)
            return jnp.where(jnp.isnan(value), -jnp.inf, value)

        def narrow(round_: Array, centre: Scalar) -> Scalar:
            t = centre + 8.0 / 16.0**round_ * np.arange(-16.0, 17.0)
            return t[jnp.argmax(height(t))]

        centre = lax.fori_loop(0, PEAK_ROUNDS, narrow, jnp.zeros(()))
        return centre, node_width(-jax.grad(jax.grad(height))(centre))

    def _tilted(self, power: Real, chi: Real, psi: Real) -> tuple[Scalar, Scalar]:
        """A point `t`, and the log of the tilt's mean over its value there.

        The caller adds the tilt's log at `t`, in whatever form keeps its digits.
        """

        def relative(density: Partial, power: Scalar, inner: Scalar, outer: Scalar, centre: Scalar, t: Array) -> Array:
            return density(t) + centred_tilt(power, centre, inner, outer, t)

        centre, width = self._peak(power, chi, psi)
        inner, outer = chi * jnp.exp(-centre) / 2, psi * jnp.exp(centre) / 2
        return centre, _log_area(Partial(relative, self._log_density(), power, inner, outer, centre), centre, width)

    def _log_moment(self, power: Real, chi: Real, psi: Real) -> Scalar:
        """`log E[Z^power·exp(−(chi/Z + psi·Z)/2)]`, for scalars."""
        t, relative = self._tilted(power, chi, psi)
        return relative + log_tilt(power, chi, psi, t)

    def _cumulants(self) -> Float[Array, "4"]:
        """The first four cumulants, `inf` where they are infinite."""
        if not self._gives("logpdf"):
            return Clock(self)._cumulants()
        density, (centre, width) = self._log_density(), self._peak(0.0, 0.0, 0.0)
        finite = np.arange(1, 5) < self._tail_index()

        def powers(density: Partial, about: Scalar, finite: Array, t: Array) -> Array:
            # A root of the weight goes into each factor, so that none overflows before the product underflows.
            rows = [((jnp.exp(t) - about) * jnp.exp(density(t) / k) * finite[k - 1]) ** k for k in range(1, 5)]
            return jnp.stack(rows)

        about = jnp.exp(centre)
        return cumulants_from_moments(about, integrate(powers, (density, about, finite), centre, width), finite)

    def _tail_index(self) -> Real:
        """The order from which the moments of `Z` are infinite."""
        if not self._gives("logpdf"):
            return jnp.inf
        slope = lax.stop_gradient(-jnp.diff(self._log_kernel(jnp.array([FAR_LOG_Z, FAR_LOG_Z + 64])))[0] / 64)
        return jnp.where(jnp.isnan(slope), jnp.inf, slope - 1e-12)

    def _slow_mean(self) -> Real:
        """`E Z` in closed form where its integral converges too slowly for quadrature, and otherwise 0."""
        return 0.0

    def _table(self, cells: int) -> tuple[Array, Array]:
        """The edges in `t` of fine cells across the whole line, and the log of the kernel's mass in each."""
        centre, width = self._peak(0.0, 0.0, 0.0)
        low, high = -jnp.arcsinh(REACH_BELOW / width), jnp.arcsinh(REACH_ABOVE / width)
        step = (high - low) / cells
        middles = low + step * (np.arange(cells) + 0.5)
        masses = self._log_kernel(centre + width * jnp.sinh(middles)) + jnp.log(step * width * jnp.cosh(middles))
        edges = centre + width * jnp.sinh(low + step * np.arange(cells + 1))
        return edges, masses

    def _sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        if not self._gives("logpdf"):
            return jnp.maximum(Clock(self)._sample(key, shape), 0.0)
        edges, masses = self._table(TABLE_CELLS)
        cdf = jnp.concatenate([jnp.zeros(1), jnp.cumsum(jax.nn.softmax(_or_nothing(masses)))])
        return jnp.exp(jnp.interp(jax.random.uniform(key, shape, minval=2.0**-53) * cdf[-1], cdf, edges))


def log_tilt(power: Real, chi: Real, psi: Real, t: Array) -> Array:
    return power * t - (chi * jnp.exp(-t) + psi * jnp.exp(t)) / 2


def centred_tilt(power: Real, mode: Real, inner: Real, outer: Real, t: Real) -> Array:
    """`power·s − inner·(e^−s − 1) − outer·(e^s − 1)` at `s = t − mode`, in a form whose large terms do not cancel."""
    growth = jnp.clip(root_of_exp(t) ** 2 * jnp.exp(-mode), 1e-290, 1e290)
    return power * (t - mode) + (growth - 1) * (inner * (1 / growth) - outer)


def node_width(curvature: Array) -> Array:
    """The width of the sinh map for a peak of this curvature in its log. The factor is tuned for fewest nodes."""
    return 3.0 * lax.rsqrt(jnp.where(curvature > 0, curvature, 0.0) + 1)


def cumulants_from_moments(about: Real, moments: Array, finite: Real) -> Array:
    """The first four cumulants from the moments about a point, `inf` where not `finite`."""
    first, second, third, fourth = jnp.where(finite, moments, 0.0)
    variance = second - first**2
    skew = third - 3 * first * variance - first**3
    excess = fourth - 4 * first * skew - 6 * first**2 * variance - first**4 - 3 * variance**2
    return jnp.where(finite, jnp.stack([about + first, variance, skew, excess]), jnp.inf)


def _or_nothing(log_masses: Array) -> Array:
    """Far out, a user's formula may overflow."""
    return jnp.where(jnp.isfinite(log_masses), log_masses, -jnp.inf)


def _shifted_kernel(law: MixingLaw, area: Scalar, t: Array) -> Array:
    return law._log_kernel(t) - area


def _log_area(height: Callable[[Array], Array], centre: Scalar, width: Scalar) -> Scalar:
    top = lax.stop_gradient(height(centre))
    area = integrate(lambda height, top, t: jnp.exp(height(t) - top), (height, top), centre, width)
    return top + jnp.log(area)


@functools.partial(compiled, static=(1,))
def _cumulant(law: MixingLaw, index: int) -> Scalar:
    return law._cumulants()[index]
