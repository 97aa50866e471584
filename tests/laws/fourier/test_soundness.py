"""Slips in a user's own formulas are refused, or are NaN under a transformation."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import riskjax as rj
from riskjax.numerics.domain import in_domain, require_domain


class JumpDiffusion(rj.FourierLaw):
    """The manual's law. Its slips are values, so that they share a program."""

    sigma: float = 0.01
    jumps: float = 0.05
    size: float = 0.03
    one: float = 1.0
    low: float = -1 / 0.03
    high: float = 1e300
    imaginary: float = 0.0
    kinked: float = 0.0

    def cgf(self, s):
        value = (self.sigma * s) ** 2 / 2 + self.jumps * (1 / (1 + self.size * s) - self.one)
        return value + 1j * self.imaginary * s + self.kinked * jnp.imag(s) ** 2

    def strip(self):
        return self.low, self.high


SLIPS = {
    "mirrored strip": (JumpDiffusion(low=-1e300, high=1 / 0.03), "convex"),
    "infinite strip": (JumpDiffusion(low=-1e300), "convex"),
    "negative jumps": (JumpDiffusion(jumps=-0.05), "convex"),
    "forgotten one": (JumpDiffusion(one=0.0), "must be 0"),
    "strip a tenth too wide": (JumpDiffusion(low=-1.1 / 0.03), "convex"),
    "infinite strip with rare jumps": (JumpDiffusion(jumps=1e-4, low=-1e300), "convex"),
    "slightly negative jumps": (JumpDiffusion(jumps=-1e-6), "convex"),
    "ends swapped": (JumpDiffusion(low=1e300, high=-1 / 0.03), "interval round 0"),
    "strip without its sign": (JumpDiffusion(low=1 / 0.03), "interval round 0"),
    "drift of a cf": (JumpDiffusion(imaginary=1e-3), "real"),
    "modulus for a square": (JumpDiffusion(kinked=1e-4), "negative somewhere"),
}


@pytest.mark.parametrize("name", SLIPS)
def test_a_slip_is_refused_by_its_name(name):
    law, reason = SLIPS[name]
    with pytest.raises(rj.InputError, match=f"JumpDiffusion: .*{reason}"):
        rj.CVaR(0.99)(law)


def test_under_a_transformation_only_the_slips_are_nan_with_their_gradients():
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), JumpDiffusion(), *(law for law, _ in SLIPS.values()))
    risks, slopes = jax.jit(jax.vmap(eqx.filter_value_and_grad(rj.CVaR(0.99))))(batch)
    assert risks[0] == pytest.approx(0.081, abs=5e-4)
    assert slopes.jumps[0] > 0
    assert np.isnan(risks[1:]).all()
    assert np.isnan(slopes.jumps[1:]).all()


def test_a_slip_is_found_inside_another_law_and_by_a_moment():
    with pytest.raises(rj.InputError, match="must be 0"):
        (2 * SLIPS["forgotten one"][0]).mean()


class Polynomial(rj.FourierLaw):
    """Gram and Charlier's `φ(x)·(1 + kurtosis·He₄(x)/24)`, which is a density up to a kurtosis of 4."""

    kurtosis: float

    def cgf(self, s):
        return s**2 / 2 + jnp.log(1 + self.kurtosis * s**4 / 24)

    def strip(self):
        return -jnp.inf, jnp.inf


def test_a_convex_cgf_with_a_negative_density_is_refused():
    require_domain(Polynomial(3.9))
    with pytest.raises(rj.InputError, match="negative somewhere"):
        require_domain(Polynomial(5.0))


def test_sound_laws_pass_in_any_unit_and_shape():
    sigma, jumps, size = np.exp(np.random.default_rng(0).uniform([-9, -12, -9], [5, 6, 5], (500, 3))).T
    assert jax.jit(jax.vmap(lambda *p: in_domain(JumpDiffusion(*p, low=-1 / p[2]))))(sigma, jumps, size).all()


def test_the_built_in_laws_trace_no_check():
    for law in rj.CTS(0.8, 0.5, 6.0, 4.0, 0.1), rj.NormalMixture(rj.Gamma(2.0, 2.0), 0, 0, 1).over(2.5):
        assert {step.primitive.name for step in jax.make_jaxpr(in_domain)(law).eqns} <= {
            *("abs", "lt", "gt", "and", "reduce_and")
        }


class Clock(rj.MixingLaw):
    """A gamma law plus a normal one."""

    shape: float = 2.0
    offset: float = 0.0
    variance: float = 0.0
    end: float = 2.0

    def cgf(self, t):
        return -self.shape * jnp.log(1 - t / 2) + self.offset + self.variance * t**2 / 2

    def strip(self):
        return -jnp.inf, self.end


class Density(rj.MixingLaw):
    """A gamma law, unless it slips."""

    shape: float = 2.0
    rate: float = 2.0
    dip: float = 0.0

    def logpdf(self, z):
        return (self.shape - 1) * jnp.log(z) - self.rate * z + jnp.log(1 - self.dip * z * jnp.exp(-z))


class Both(Density):
    def cgf(self, t):
        return -2 * jnp.log(1 - t / 2)


@pytest.mark.parametrize(
    ("mixing", "reason"),
    [
        (Clock(offset=0.1), "must be 0"),
        (Clock(end=4.0), "finite and real"),
        (Clock(shape=-2.0), "convex"),
        (Clock(variance=0.1), "never negative"),
        (Density(rate=-2.0), "finite integral"),
        (Density(shape=-1.0), "finite integral"),
        (Density(shape=0.0, rate=0.0), "finite integral"),
        (Density(dip=4.0), "comes out negative"),
        (Both(rate=2.1), "one law"),
    ],
)
def test_a_slip_in_a_mixing_law_is_refused_and_under_a_transformation_is_nan(mixing, reason):
    with pytest.raises(rj.InputError, match=reason):
        rj.NMVM(mixing, [0.0], [0.0], [[1.0]])
    assert np.isnan(mean_of(mixing))


@jax.jit
def mean_of(mixing):
    return rj.NormalMixture(mixing, 0.0, 1.0, 1.0).mean()


@pytest.mark.parametrize("kind", [Clock, Density, Both])
def test_a_sound_mixing_law_passes_whatever_constant_its_density_lacks(kind):
    assert mean_of(kind()) == pytest.approx(1, rel=1e-10)


def test_a_mixing_law_needs_a_density_or_a_cgf_with_its_strip():
    class Half(rj.MixingLaw):
        def cgf(self, t):
            return t

    with pytest.raises(rj.InputError, match="both cgf"):
        Half()


class Declared(rj.MixingLaw):
    share: float = rj.parameter(low=0, high=1, default=0.5)
    floor: float = rj.parameter(low=-2, default=0)
    ceiling: float = rj.parameter(high=0, default=-1)
    whole: float = 3
    several: tuple = (0.5, np.float32(2))
    count: int = 3
    label: float = eqx.field(static=True, default=0.5)

    def logpdf(self, z):
        return -z


@pytest.mark.parametrize(
    ("field", "message"),
    [({"share": 1}, "between 0 and 1"), ({"floor": -2}, "exceed -2"), ({"ceiling": 0}, "ceiling must be negative")],
)
def test_a_declared_domain_is_open_and_checked(field, message):
    with pytest.raises(rj.InputError, match=message):
        Declared(**field)
    assert not jax.jit(lambda field: in_domain(Declared(**field)))(field)


def test_float_fields_become_arrays_and_others_stay():
    law = Declared()
    assert [leaf.dtype for leaf in jax.tree.leaves(eqx.filter(law, eqx.is_array))] == [np.float64] * 6
    assert (type(law.count), type(law.label)) == (int, float)
