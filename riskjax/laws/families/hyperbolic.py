"""The named mixtures. Each is a mixing law and a parametrisation; the quadrature engine does the rest."""

from collections.abc import Iterable

import equinox as eqx

from riskjax.laws.core import on_host
from riskjax.laws.families.gig import (
    GIG,
    Gamma,
    InverseGamma,
    InverseGaussian,
    WeightedInverseGaussian,
    case_rule,
    gig_rules,
)
from riskjax.laws.law import Law
from riskjax.laws.quadrature.mixing import MixingLaw
from riskjax.laws.quadrature.mixture import Mixture
from riskjax.numerics.boundary import Real, Scalar
from riskjax.numerics.domain import Rule, parameter

Parts = tuple[MixingLaw, Scalar, Scalar, Real]


class GeneralizedHyperbolic(Mixture):
    """`mu + gamma·Z + sigma·√Z·N` with `Z ~ GIG(lam, chi, psi)`, boundaries included."""

    lam: Real = parameter()
    chi: Real = parameter()
    psi: Real = parameter()
    mu: Real = parameter()
    gamma: Real = parameter()
    sigma: Real = parameter(low=0)

    def domain(self) -> Iterable[Rule]:
        yield from gig_rules(self.lam, self.chi, self.psi)

    def _mixture(self) -> Parts:
        return GIG(self.lam, self.chi, self.psi), self.mu, self.gamma, self.sigma


class NIG(Mixture):
    """The normal inverse Gaussian law: steepness `alpha`, asymmetry `beta`, scale `delta` and location `mu`."""

    alpha: Real = parameter(low=0)
    beta: Real = parameter()
    delta: Real = parameter(low=0)
    mu: Real = parameter()

    def domain(self) -> Iterable[Rule]:
        yield _skew_rule(self.alpha, self.beta)

    def _mixture(self) -> Parts:
        return InverseGaussian(self.delta, _psi(self.alpha, self.beta) ** 0.5), self.mu, self.beta, 1.0

    def _over(self, periods: Scalar) -> Law:
        law, periods = on_host((self, periods))
        return NIG(law.alpha, law.beta, periods * law.delta, periods * law.mu)


class SemiHyperbolic(Mixture):
    """`mu + beta·Z + sigma·√Z·N` with `Z ~ GIG(0, delta², alpha² − beta²)`, after Ivanov (2023)."""

    mu: Real = parameter()
    sigma: Real = parameter(low=0)
    alpha: Real = parameter(low=0)
    beta: Real = parameter()
    delta: Real = parameter(low=0)

    def domain(self) -> Iterable[Rule]:
        yield _skew_rule(self.alpha, self.beta)

    def _mixture(self) -> Parts:
        return GIG(0.0, self.delta**2, _psi(self.alpha, self.beta)), self.mu, self.beta, self.sigma


class VarianceGamma(Mixture):
    """`mu + theta·Z + sigma·√Z·N` with a gamma `Z` of mean 1. For `shape <= ½` the density has a pole at `mu`."""

    mu: Real = parameter()
    theta: Real = parameter()
    sigma: Real = parameter(low=0)
    shape: Real = parameter(low=0)

    def _mixture(self) -> Parts:
        return Gamma(self.shape, self.shape), self.mu, self.theta, self.sigma

    def _over(self, periods: Scalar) -> Law:
        law, periods = on_host((self, periods))
        return VarianceGamma(periods * law.mu, periods * law.theta, periods**0.5 * law.sigma, periods * law.shape)


class SkewT(Mixture):
    """The hyperbolic skew-t law: Student's t at `gamma = 0`, where `sigma` is its scale and not its deviation.

    With skew, the tail on the side of `gamma` is a power of index `nu/2`, and the other is exponential.
    """

    nu: Real = parameter(low=0)
    mu: Real = parameter()
    gamma: Real = parameter()
    sigma: Real = parameter(low=0)

    def _mixture(self) -> Parts:
        return InverseGamma(self.nu / 2, self.nu / 2), self.mu, self.gamma, self.sigma


class AsymmetricLaplace(Mixture):
    """`mu + gamma·Z + sigma·√Z·N` with an exponential `Z` of mean 1."""

    mu: Real = parameter()
    gamma: Real = parameter()
    sigma: Real = parameter(low=0)

    def _mixture(self) -> Parts:
        return Gamma(1.0, 1.0), self.mu, self.gamma, self.sigma


class NWIG(Mixture):
    """The normal weighted inverse Gaussian law, in the six cases of Maina et al. (2022).

    Its weights depend on the unit of the data: a multiple of an NWIG law is not an NWIG law. `weight` gives the
    first law's share in their place.
    """

    case: int = eqx.field(static=True)
    alpha: Real = parameter(low=0)
    beta: Real = parameter()
    delta: Real = parameter(low=0)
    mu: Real = parameter()
    weight: Real = parameter(low=0, high=1, default=None)

    def domain(self) -> Iterable[Rule]:
        yield case_rule(self.case)
        yield _skew_rule(self.alpha, self.beta)

    def _mixture(self) -> Parts:
        mixing = WeightedInverseGaussian(self.case, self.delta, _psi(self.alpha, self.beta) ** 0.5, self.weight)
        return mixing, self.mu, self.beta, 1.0


def _psi(alpha: Scalar, beta: Scalar) -> Scalar:
    return (alpha - beta) * (alpha + beta)


def _skew_rule(alpha: Scalar, beta: Scalar) -> Rule:
    return Rule(abs(beta) < alpha, "beta must lie between -alpha and alpha")
