"""The parameters of a module, and the rules that they must keep."""

import dataclasses
import math
from collections import OrderedDict
from collections.abc import Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from riskjax.errors import InputError
from riskjax.numerics.boundary import as_float, is_traced
from riskjax.numerics.compilation import with_standard_promotion


def parameter(ndim: int | None = 0, *, low: float = -math.inf, high: float = math.inf, **options: Any) -> Any:
    """A field of float64 that lies strictly between `low` and `high`: that is checked, and a fit keeps to it.

    `ndim` is its rank in one module, or None for any. More axes make a batch, which only `vmap` may use.
    With `default=None` it may be left out.
    """
    if not (_is_number(low) and _is_number(high) and low < high):
        raise InputError(f"parameter takes two numbers with low below high, not low={low!r} and high={high!r}.")
    convert = _optional_float if options.get("default", 0) is None else as_float
    return eqx.field(converter=convert, metadata={"ndim": ndim, "ends": (float(low), float(high))}, **options)


def _optional_float(value: Any) -> Array | None:
    return None if value is None else as_float(value)


def ends_of(field: dataclasses.Field) -> tuple[float, float]:
    """The open interval in which a field lies."""
    return field.metadata.get("ends", (-math.inf, math.inf))


def convert_floats(module: eqx.Module) -> None:
    """Make arrays of the floats that a user's class did not declare, so that filters and fits find them."""
    for field in dataclasses.fields(module):
        value = getattr(module, field.name)
        if "ndim" not in field.metadata and not field.metadata.get("static") and not isinstance(value, eqx.Module):
            kinds = "f" if field.type in (int, "int") else "fi"

            def converted(leaf: Any, kinds: str = kinds) -> Any:
                plain = isinstance(leaf, int | float | np.number)
                floating = np.asarray(leaf).dtype.kind in kinds if plain else _is_real_array(leaf)
                return as_float(leaf) if floating else leaf

            kept = jax.tree.map(converted, value, is_leaf=lambda node: isinstance(node, eqx.Module))
            object.__setattr__(module, field.name, kept)


def _is_real_array(value: Any) -> bool:
    return eqx.is_array(value) and jnp.issubdtype(value.dtype, jnp.floating)


def is_users(definition: Any) -> bool:
    """Whether a class or a function was written outside the library."""
    return not getattr(definition, "__module__", "").startswith("riskjax.")


class Rule(NamedTuple):
    """A condition on a module's fields, and the sentence for the user who breaks it."""

    holds: Any
    message: str


class Checked(eqx.Module):
    """A module whose fields have a domain: checked when it is built, or by `in_domain` under a transformation."""

    def domain(self) -> Iterable[Rule]:
        """The rules on the fields. Written with operators only, they run on the host as well as when traced."""
        return ()

    def _soundness(self) -> Iterable[Rule]:
        """The rules on a user's own formulas. They take a computation, so they are checked on use, and only traced."""
        return ()

    def _in_common_shape(self) -> "Checked":
        """An equal module for a plain call to compile for, if this one's shapes are unlikely to come again."""
        return self

    def __check_init__(self) -> None:
        if is_traced(self):
            return
        on_host = jax.tree.map(np.asarray, self)
        with np.errstate(all="ignore"):
            for rule in rules_of(on_host):
                if not np.all(rule.holds):
                    raise InputError(f"{type(self).__name__}: {rule.message}. Got {describe(on_host)}.")


def _fields(module: eqx.Module) -> dict[str, Any]:
    return {field.name: getattr(module, field.name) for field in dataclasses.fields(module)}


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) or eqx.is_array(value)


def rules_of(module: Checked) -> Iterable[Rule]:
    for field in dataclasses.fields(module):
        if _is_number(value := getattr(module, field.name)):
            yield Rule(abs(value) < np.inf, f"{field.name} must be finite")
            low, high = ends_of(field)
            if low > -math.inf and high < math.inf:
                yield Rule(
                    (value > low) & (value < high), f"{field.name} must lie strictly between {low:g} and {high:g}"
                )
            elif low > -math.inf:
                yield Rule(value > low, f"{field.name} must " + (f"exceed {low:g}" if low else "be positive"))
            elif high < math.inf:
                yield Rule(value < high, f"{field.name} must " + (f"be below {high:g}" if high else "be negative"))
    yield from module.domain()


def describe(module: eqx.Module) -> str:
    """The module's scalar fields, for a message."""
    scalars = {name: value for name, value in _fields(module).items() if _is_number(value) and not np.ndim(value)}
    return ", ".join(f"{name}={float(value):.10g}" for name, value in scalars.items()) or "arrays of values"


def checked_in(tree: Any) -> Iterable[Checked]:
    """Every `Checked` module in the tree, however deep."""
    for node in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Checked)):
        if isinstance(node, Checked):
            yield node
            yield from checked_in(list(_fields(node).values()))


def in_domain(tree: Any) -> Bool[Array, ""]:
    """Whether every `Checked` module in the tree keeps its rules."""
    valid = jnp.asarray(True)
    for module in checked_in(tree):
        for rule in (*rules_of(module), *module._soundness()):
            valid &= jnp.all(rule.holds)
    return valid


def require_domain(tree: Any) -> None:
    """Raise for the first rule that a concrete module in the tree breaks. The innermost is the first to be blamed."""
    modules = [module for module in checked_in(tree) if not is_traced(module)]
    for module in modules:
        # A module rebuilt from its leaves, as by an optimiser, was never checked.
        Checked.__check_init__(module)
    for module in reversed(modules):
        if any(is_users(type(part)) for part in checked_in(module)):
            for message, holds in _verdicts(module).items():
                if not is_traced(holds) and not holds:
                    raise InputError(f"{type(module).__name__}: {message}. Got {describe(module)}.")


@jax.jit
@with_standard_promotion
def _verdicts(module: Checked) -> OrderedDict[str, Array]:
    return OrderedDict((rule.message, jnp.all(rule.holds)) for rule in module._soundness())


def require_single(tree: Any) -> None:
    """Refuse a batch of modules outside `vmap`, where its axis would be broadcast against another."""
    for module in checked_in(tree):
        for field in dataclasses.fields(module):
            rank, value = field.metadata.get("ndim"), getattr(module, field.name)
            if rank is not None and np.ndim(value) > rank:
                raise InputError(
                    f"{type(module).__name__}: {field.name} has shape {value.shape}, which makes a batch. "
                    "Give every parameter that leading axis, and map over it with jax.vmap."
                )
