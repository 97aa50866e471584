"""A dispersion of low rank plus a diagonal, for which nothing costs more than `n·k²`.

With `S = BB' + D` and `U = B / √D`, Woodbury's identity is a ridge regression of `y / √D` on `U`. Its coefficients `f`
and residuals `r` give `S⁻¹y = r / √D` and `y'S⁻¹y = r'r + f'f`, in which nothing cancels.
"""

from collections.abc import Callable, Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from riskjax.errors import InputError
from riskjax.labels import Names, arranged, by_asset, keyed, names_of
from riskjax.numerics.boundary import as_float, host_floats
from riskjax.numerics.dispersion import Columns, Dense, Dispersion, Index, LowRank, typical_variance
from riskjax.numerics.domain import Checked, Rule, parameter

MOST_SUSPECTS = 500


class Factors(Dispersion, Checked):
    """The matrix `loadings @ loadings.T + diag(specific)`, which is never formed. Give it to `NMVM` as `sigma`.

    The factors are uncorrelated, with variance 1: for others, multiply the loadings by a root of their covariance.
    A DataFrame of loadings has a row for each asset, and is matched by name with a Series or a dict of variances.
    """

    loadings: Float[Array, "n factors"] = parameter(2)
    specific: Float[Array, " n"] = parameter(1)
    names: Names = eqx.field(static=True, default=None)
    factor_names: Names = eqx.field(static=True, default=None)

    def __init__(self, loadings: Any, specific: Any, names: Any = None, factor_names: Any = None) -> None:
        if hasattr(loadings, "to_frame") and loadings.ndim == 1:
            loadings = loadings.to_frame()
        rows = dict.fromkeys(loadings.index) if hasattr(loadings, "iloc") else None
        self.names = names_of(rows, specific) if names is None else _as_names(names, "names")
        self.factor_names = names_of(loadings) if factor_names is None else _as_names(factor_names, "factor_names")
        if labelled := [*filter(None, map(keyed, (rows, specific)))]:
            count = len(self.names or labelled[0][0])
            specific = by_asset(specific, self.names, count, "specific", None)
            if rows is not None:
                columns = host_floats(loadings, "loadings").T
                loadings = arranged(tuple(loadings.index), columns, self.names, count, "loadings", None).T
        self.loadings, self.specific = loadings, specific

    def __check_init__(self) -> None:
        shape = self.loadings.shape
        if len(shape) < 2 or not all(shape[-2:]) or self.specific.shape != shape[:-1]:
            raise InputError(
                "Factors: for n assets and k factors loadings must have shape (n, k), and specific (n,). "
                f"Got {shape} and {self.specific.shape}."
            )
        for what, names, count in (("names", self.names, shape[-2]), ("factor_names", self.factor_names, shape[-1])):
            if names is not None and not len(names) == len(set(names)) == count:
                raise InputError(f"Factors: {what} must hold {count} different names. Got {names!r:.200}.")

    def domain(self) -> Iterable[Rule]:
        yield Rule(self.specific > 0, "every specific variance must be positive")

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the matrix it stands for."""
        return (*self.specific.shape, self.specific.shape[-1])

    def to_frame(self) -> Any:
        """A DataFrame with a row for each asset: its loadings, and then its `specific` variance."""
        import pandas as pd

        table = np.column_stack([self.loadings, self.specific])
        return pd.DataFrame(table, self.names, [*self.factor_labels(), "specific"]).rename_axis("asset")

    def factor_labels(self) -> tuple[str, ...]:
        """The factors' names, or else "factor 1" and so on."""
        return self.factor_names or tuple(f"factor {place + 1}" for place in range(self.loadings.shape[-1]))

    def named(self, names: Names) -> "Factors":
        """For a model with these assets: in their order, if it has names of its own."""
        if self.names is None or names is None or self.names == names:
            return bare_factors(self.loadings, self.specific, names, self.factor_names)
        rows = arranged(self.names, np.arange(len(self.names)), names, len(names), "sigma", None)
        return bare_factors(self.loadings[..., rows, :], self.specific[..., rows], names, self.factor_names)

    def times(self, x: Array) -> Array:
        return self.loadings @ (x @ self.loadings) + self.specific * x

    def diagonal(self) -> Array:
        return (self.loadings**2).sum(-1) + self.specific

    def row(self, place: Array) -> Array:
        own = lax.dynamic_index_in_dim(self.loadings, place, keepdims=False, allow_negative_indices=False)
        return self.loadings @ own + jnp.where(jnp.arange(len(self.specific)) == place, self.specific, 0.0)

    def block(self, index: Index) -> Array:
        return self.loadings[index] @ self.loadings[index].T + jnp.diag(self.specific[index])

    def part(self, index: Index) -> "Factors":
        return bare_factors(self.loadings[index], self.specific[index])

    def plus_diagonal(self, entries: ArrayLike) -> "Factors":
        return bare_factors(self.loadings, self.specific + entries)

    def scaled(self, factor: ArrayLike) -> "Factors":
        return bare_factors(self.loadings * jnp.sqrt(factor), self.specific * factor, None, self.factor_names)

    def padded(self, count: int) -> tuple["Factors", int]:
        loadings, specific = np.asarray(self.loadings), np.asarray(self.specific)
        extra, typical = count - len(specific), typical_variance((loadings**2).sum(1) + specific)
        loadings, specific = np.pad(loadings, ((0, extra), (0, 0))), np.append(specific, np.full(extra, typical))
        return bare_factors(as_float(loadings), as_float(specific)), extra

    def inverse(self) -> Callable[[Columns], Columns]:
        regress = self._regression()
        return lambda columns: regress(columns)[0] / jnp.sqrt(self.specific)[:, None]

    def whiten(self, columns: Array) -> Array:
        return jnp.concatenate(self._regression()(columns))

    def twins(self, share: float) -> tuple[int, int] | None:
        # Only assets that the factors all but explain can be twins, and the first few hundred will show some.
        own = np.asarray(self.specific / self.diagonal())
        suspects: Any = np.sort(np.argsort(own)[: min(np.sum(own < share), MOST_SUSPECTS)])
        found = Dense(self.block(suspects)).twins(share) if len(suspects) > 1 else None
        return found and (int(suspects[found[0]]), int(suspects[found[1]]))

    def log_determinant(self) -> Array:
        return jnp.log(self.specific).sum() + 2 * jnp.log(self._factorised()[1].diagonal()).sum()

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        count, factors = self.loadings.shape
        normals = jax.random.normal(key, (*shape, factors + count))
        return normals[..., :factors] @ self.loadings.T + normals[..., factors:] * jnp.sqrt(self.specific)

    def low_rank(self) -> LowRank:
        return LowRank(self.specific, self.loadings, jnp.ones(self.loadings.shape[1]))

    def is_valid(self) -> Array:
        return jnp.isfinite(self.diagonal()).all() & (self.specific > 0).all()

    def _factorised(self) -> tuple[Array, Array]:
        """`U`, and the Cholesky factor of `I + U'U`."""
        scaled = self.loadings / jnp.sqrt(self.specific)[:, None]
        return scaled, jnp.linalg.cholesky(jnp.eye(scaled.shape[1]) + scaled.T @ scaled)

    def _regression(self) -> Callable[[Columns], tuple[Array, Array]]:
        scaled, root = self._factorised()

        def regress(columns: Columns) -> tuple[Array, Array]:
            targets = columns / jnp.sqrt(self.specific)[:, None]
            coefficients = cho_solve((root, True), scaled.T @ targets)
            residuals = targets - scaled @ coefficients
            # Where the factors explain nearly all of an asset, one refinement restores the digits of its residual.
            correction = cho_solve((root, True), scaled.T @ residuals - coefficients)
            return residuals - scaled @ correction, coefficients + correction

        return regress


def bare_factors(loadings: Any, specific: Any, names: Names = None, factor_names: Names = None) -> Factors:
    """Not through the constructor, so neither checked nor converted."""
    factors = object.__new__(Factors)
    vars(factors).update(loadings=loadings, specific=specific, names=names, factor_names=factor_names)
    return factors


def in_order(sigma: Any, order: np.ndarray) -> Any:
    """A matrix or factors, with the assets at these positions."""
    if isinstance(sigma, Factors):
        return bare_factors(sigma.loadings[order], sigma.specific[order], None, sigma.factor_names)
    return sigma[np.ix_(order, order)]


def _as_names(names: Any, what: str) -> tuple[str, ...]:
    if isinstance(names, str):
        raise InputError(f"Factors: {what} must be a list of names, not the one text {names!r:.60}.")
    return tuple(map(str, names))
