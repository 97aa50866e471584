"""`fixed`, `tied` and `free_weight`: checked against a family's fields, and turned into the family that they leave."""

import dataclasses
import difflib
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from riskjax.errors import InputError, Message, setting
from riskjax.fitting.backend import namespace
from riskjax.fitting.family import Family
from riskjax.fitting.fields import Blueprint, field_names, field_values
from riskjax.fitting.likelihood.constrained import Constrained, MixtureSeries
from riskjax.fitting.likelihood.em import MixtureLikelihood
from riskjax.fitting.sample import Sample
from riskjax.fitting.table import Returns, numbers
from riskjax.labels import by_asset
from riskjax.numerics.boundary import is_traced
from riskjax.numerics.domain import rules_of

# What the laws of one series call a mixture's `gamma`, or a multiple of it.
SKEWS = ("gamma", "beta", "theta")
# Values are refused if a rule of the law fails at each of so many draws of its other fields.
PROBES = 4096


class Restriction(eqx.Module):
    """What a fit holds. EM holds a mixture's `mu` and a `gamma` of 0; anything else is an equation between fields."""

    mu: Any = None
    symmetric: bool = eqx.field(static=True, default=False)
    fixed: dict[str, Any] = eqx.field(default_factory=dict)
    tied: tuple[tuple[str, ...], ...] = eqx.field(static=True, default=())
    free_weight: bool = eqx.field(static=True, default=False)

    @property
    def holds(self) -> bool:
        return self.mu is not None or self.symmetric or bool(self.fixed or self.tied)

    def count(self, family: Family, assets: int) -> int:
        """How many of the family's parameters it takes away."""
        vectors = (self.mu is not None) + (self.symmetric and family.skewed)
        return assets * vectors + len(self.fixed) + sum(len(group) - 1 for group in self.tied)

    def apply(self, family: Family) -> Family:
        """The family that is left."""
        family = family.with_free_weight or family if self.free_weight else family
        if not self.holds:
            return family
        if not (self.fixed or self.tied):
            held = {"mu": self.mu, "symmetric": self.symmetric or not family.skewed}
            return family._replace(likelihood=dataclasses.replace(family.likelihood, **held))
        family = family.unheld or family
        row = dict(zip(names := field_names(_blank_law(family)), np.eye(len(names)), strict=True))
        rows = [row[name] for name in self.fixed]
        rows += [row[first] - row[other] for first, *others in self.tied for other in others]
        values = [*self.fixed.values(), *[0.0] * (len(rows) - len(self.fixed))]
        targets = namespace(values).stack(values)
        return family._replace(likelihood=Constrained(_as_series(family), np.stack(rows), targets, family.law))

    def exact(self, law: Any) -> Any:
        """The law with its fields as they were asked for, where the search met them to rounding."""
        if not (self.fixed or self.tied):
            return law
        found = dict(zip(field_names(law), field_values(law), strict=True))
        fields = found | {name: found[first] for first, *others in self.tied for name in others} | self.fixed
        return Blueprint.of(law)(*fields.values())


def restriction_of(family: Family, name: str, table: Returns, fixed: Any, tied: Any, free_weight: Any) -> Restriction:
    """The user's options, checked."""
    if not isinstance(free_weight, bool | np.bool_):
        raise InputError(setting("free_weight") + f" must be True or False, not {free_weight!r:.60}.")
    if free_weight and family.with_free_weight is None:
        raise InputError(setting("free_weight", True) + f" is for nwig1 to nwig6: {name} has no weight to free.")
    plain = Restriction(free_weight=bool(free_weight))
    fixed, groups, family = _as_mapping(fixed), _as_groups(tied), plain.apply(family)
    if not (fixed or groups):
        return plain
    mixture = isinstance(family.likelihood, MixtureLikelihood)
    if mixture and not table.series:
        return dataclasses.replace(plain, **_of_a_table(table, fixed, groups))
    fixed = {key: _finite(value, key, ()) for key, value in fixed.items()}
    law = _blank_law(family)
    names = field_names(law)
    skew = next((key for key in SKEWS if key in names), "gamma")
    if mixture and _is_zero(fixed.get("gamma")) and skew not in fixed:
        fixed[skew] = fixed.pop("gamma")
    symmetric = _is_zero(fixed.get(skew))
    if mixture and not groups and set(fixed) <= {"mu", *[skew] * symmetric}:
        mu = fixed["mu"][None] if "mu" in fixed else None
        return dataclasses.replace(plain, mu=mu, symmetric=symmetric)
    if symmetric and not family.skewed:
        del fixed[skew]
    for key in [*fixed, *(key for group in groups for key in group)]:
        if key not in names:
            near = "".join(f" Did you mean {word}?" for word in difflib.get_close_matches(key.lower(), names, n=1))
            raise InputError(f"A {name} law has no field {key!r:.60}.{near} Its fields are {', '.join(names)}.")
    fixed, groups = _spread(fixed, groups)
    _require_in_domain(law, name, fixed, groups)
    return dataclasses.replace(plain, fixed=dict(sorted(fixed.items())), tied=groups)


def _as_series(family: Family) -> Any:
    mixture = isinstance(family.likelihood, MixtureLikelihood)
    return MixtureSeries.of(family.likelihood, family.skewed) if mixture else family.likelihood  # type: ignore[arg-type]


def _blank_law(family: Family) -> Any:
    """The family's law of one series, with shapes in place of its numbers."""
    series, sample = _as_series(family), Sample._make([np.zeros((1, 1)), *np.ones((3, 1))])
    return jax.eval_shape(lambda series, sample: family.law(*series.values(series.starts[0], sample)), series, sample)


def _as_mapping(fixed: Any) -> dict[str, Any]:
    if fixed is not None and not (hasattr(fixed, "items") and all(isinstance(key, str) for key, _ in fixed.items())):
        raise InputError(setting("fixed") + f' gives values by name, such as {{"mu": 0}}. Got {fixed!r:.60}.')
    return {} if fixed is None else dict(fixed.items())


def _as_groups(tied: Any) -> tuple[tuple[str, ...], ...]:
    """Groups that share a name become one. A lone group needs no list round it."""

    def is_group(names: Any) -> bool:
        return isinstance(names, list | tuple) and all(isinstance(key, str) for key in names) and len(set(names)) > 1

    given = [] if tied is None else [tied] if is_group(tied) else tied
    if not (isinstance(given, list | tuple) and all(map(is_group, given))):
        example = '[("p_plus", "p_minus")]'
        raise InputError(setting("tied") + f" lists fields that are equal, such as {example}. Got {tied!r:.60}.")
    groups: list[set[str]] = []
    for group in map(set, given):
        groups = [other for other in groups if not other & group] + [group.union(*(g for g in groups if g & group))]
    return tuple(sorted(tuple(sorted(group)) for group in groups))


def _spread(fixed: dict[str, Any], groups: Sequence[tuple[str, ...]]) -> tuple[dict[str, Any], tuple[Any, ...]]:
    """Whatever is tied to a fixed field is fixed too."""
    for group in groups:
        values = [fixed[key] for key in group if key in fixed]
        if len(values) > 1 and (is_traced(values) or np.ptp(values)):
            raise InputError(
                f"{' and '.join(group)} are tied, so " + setting("fixed") + " can give them only one value."
            )
        fixed = fixed | {key: value for value in values for key in group}
    return fixed, tuple(group for group in groups if group[0] not in fixed)


def _of_a_table(table: Returns, fixed: dict[str, Any], groups: Sequence[tuple[str, ...]]) -> dict[str, Any]:
    assets = table.rows.shape[1]
    if others := [*(key for group in groups for key in group), *(key for key in fixed if key not in ("mu", "gamma"))]:
        raise InputError(
            f"A model of a table can have its mu fixed, and its gamma fixed at 0, but {others[0]!r:.60} can be "
            f"{'tied' if groups else 'fixed'} only in the law of one series."
        )
    vectors = {
        key: _finite(by_asset(value, table.names, assets, _subject(key), None), key, (assets,))
        for key, value in fixed.items()
    }
    if "gamma" in vectors and not _is_zero(vectors["gamma"]):
        raise InputError("A model of a table can have its gamma fixed only at 0, which makes it symmetric.")
    return {"mu": vectors.get("mu"), "symmetric": "gamma" in vectors}


def _subject(key: str) -> Message:
    return setting("fixed") + f" {key:.60}"


def _finite(value: Any, key: str, shape: tuple[int, ...]) -> Any:
    array = numbers(value, _subject(key))
    if array.shape not in ((), shape) or not (is_traced(array) or np.isfinite(array).all()):
        each = ", or one for each asset" * bool(shape)
        raise InputError(_subject(key) + f" must be a finite number{each}. Got {value!s:.60}.")
    return array + np.zeros(shape)


def _is_zero(value: Any) -> bool:
    return value is not None and not is_traced(value) and not np.any(value)


def _require_in_domain(law: Any, name: str, fixed: Mapping[str, Any], groups: Sequence[tuple[str, ...]]) -> None:
    if is_traced(fixed) or len(field_names(law)) != len(jax.tree.leaves(law)):
        return
    names, rng = field_names(law), np.random.default_rng(0)
    draws = rng.choice([-1, 1, 1], (len(names), PROBES)) * 10 ** rng.normal(0, 3, (len(names), PROBES))
    fields = dict(zip(names, draws, strict=True))
    fields |= {key: fields[first] for first, *others in groups for key in others} | dict(fixed)
    with np.errstate(all="ignore"):
        for rule in rules_of(jax.tree.unflatten(jax.tree.structure(law), fields.values())):
            if not np.any(rule.holds):
                raise InputError(f"No {name} law has {described(fixed, groups)}: {rule.message}.")


def described(fixed: Mapping[str, Any], tied: Sequence[Sequence[str]]) -> str:
    """The restrictions as equations, for a message."""
    values = [f"{key} = {value:g}" if isinstance(value, float) else f"{key} as given" for key, value in fixed.items()]
    return " and ".join([*values, *map(" = ".join, tied)])
