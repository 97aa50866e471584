"""Numbers on their way into a pure core, which is in float64, and on their way out."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from riskjax.errors import InputError, RiskjaxError
from riskjax.labels import Names, by_asset

Scalar = Float[Array, ""]
Real = Any
"""A real number or an array of them: plain, NumPy or traced. A union would bar arithmetic or plain floats."""


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is under `jit`, `vmap` or `grad`, where its value cannot be read."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def values_of(tree: Any) -> Any:
    """The tree with no derivatives, if that leaves nothing traced, as under `grad` alone. Otherwise None."""
    still = jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.core.Tracer) else leaf, tree)
    return None if is_traced(still) else still


def require_x64() -> None:
    if not jax.config.read("jax_enable_x64"):
        raise RiskjaxError("riskjax needs 64-bit floats. Turn them on: jax.config.update('jax_enable_x64', True).")


def as_float(value: Any, name: str = "A parameter") -> Array:
    """`value` as a float64 array. Concrete input is converted on the host, which compiles nothing."""
    require_x64()
    if isinstance(value, jax.Array) and value.dtype == jnp.float64 and not value.weak_type:
        return value
    if is_traced(value):
        return jnp.asarray(value).astype(jnp.float64)
    with jax.ensure_compile_time_eval():
        return jax.device_put(host_floats(value, name))


def host_floats(value: Any, name: str) -> np.ndarray:
    """A concrete `value` as a float64 array in NumPy. What is masked, or missing by pandas' own mark, is NaN."""
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError
        return np.asarray(_missing_as_nan(value), dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(name + f" must be a real number or an array of them, not {value!r:.80}.") from None


def _missing_as_nan(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [part if isinstance(part, float) else _missing_as_nan(part) for part in value]
    if hasattr(value, "iloc"):
        return value.to_numpy(na_value=np.nan) if value.isna().any(axis=None) else value
    # Not by `isinstance`, for which NumPy would import its masked arrays.
    return value.astype(np.float64).filled(np.nan) if hasattr(value, "filled") else value


def per_asset(values: Any, names: Names, count: int, what: str, default: float = 0.0) -> Float[Array, " assets"]:
    """One number for each asset, from an array in order, or a dict or Series by name with `default` for the rest."""
    array = as_float(by_asset(values, names, count, what, default), what)
    if array.shape != (count,):
        raise InputError(what + f" has shape {array.shape}, but the model has {count} assets. Give a number for each.")
    return array


def asset_weights(weights: Any, names: Names, count: int) -> Float[Array, " assets"]:
    weights = per_asset(weights, names, count, "weights")
    if not is_traced(weights) and not np.isfinite(weights).all():
        raise InputError("weights must be finite. Put 0 for an asset that is not held.")
    return weights


def nan_unless(value: Array, trusted: Bool[ArrayLike, "..."]) -> Array:
    """`value`, or NaN where it is not trusted. A product, so that the derivatives are NaN too."""
    return value * jnp.where(trusted, 1.0, jnp.nan)
