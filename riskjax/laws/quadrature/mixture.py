"""Normal mean-variance mixtures in one dimension."""

import abc

from riskjax.errors import InputError
from riskjax.laws.core import on_host
from riskjax.laws.law import Law
from riskjax.laws.quadrature.mixing import MixingLaw
from riskjax.laws.quadrature.standard_mixture import standard_law
from riskjax.laws.transforms.affine import ImageCore
from riskjax.numerics.boundary import Real, Scalar, as_float
from riskjax.numerics.domain import parameter


class Mixture(ImageCore, Law):
    """The law of `mu + gamma·Z + sigma·√Z·N`, under whatever parameters the subclass has."""

    @abc.abstractmethod
    def _mixture(self) -> tuple[MixingLaw, Scalar, Scalar, Real]:
        """The law of `Z`, then `mu`, `gamma` and `sigma`."""

    def _parts(self) -> tuple[Law, Scalar, Scalar]:
        mixing, mu, gamma, sigma = self._mixture()
        return standard_law(mixing, gamma / sigma), as_float(sigma), mu

    def _over(self, periods: Scalar) -> Law:
        (mixing, mu, gamma, sigma), count = on_host((on_host(self)._mixture(), periods))
        summed = mixing._summed(count)
        if summed is None:
            return super()._over(periods)
        mixing, factor = summed
        return NormalMixture(mixing, count * mu, factor * gamma, factor**0.5 * sigma)


class NormalMixture(Mixture):
    """The law of `mu + gamma·Z + sigma·√Z·N`, where `Z` has the law `mixing` and `N` is standard normal."""

    mixing: MixingLaw
    mu: Real = parameter()
    gamma: Real = parameter()
    sigma: Real = parameter(low=0)

    def __check_init__(self) -> None:
        require_mixing(self.mixing)

    def _mixture(self) -> tuple[MixingLaw, Scalar, Scalar, Real]:
        return self.mixing, self.mu, self.gamma, self.sigma


def require_mixing(mixing: object) -> None:
    if not isinstance(mixing, MixingLaw):
        raise InputError(f"mixing must be a mixing law, such as rj.GIG(-0.5, 1.0, 1.0), not {type(mixing).__name__}.")
