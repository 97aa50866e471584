"""A benchmark, and the limits that go beyond single assets: on risk, and on sectors."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

import riskjax as rj
from riskjax.app import mandate
from riskjax.app.holdings import as_holdings, in_order, ordered, places_of, with_known_names
from riskjax.app.outlook import Span
from riskjax.app.sectors import UNGROUPED, Sectors, sectors_of
from riskjax.app.settings import Backtest, Frontier
from riskjax.app.values import A_YEAR
from riskjax.app.wording import flag
from riskjax.app.workspace import named_measure
from riskjax.data.reading import Reading
from riskjax.errors import InputError, message_of, naming, warn

TRACKING_ERROR = "tracking error"
# No fund that is held to a benchmark strays so far from it in a year.
HIGH_TRACKING_ERROR = 0.12
BANDS = ("min_sector", "max_sector", "sector_band")

Mandated = Frontier | Backtest


class Bands(NamedTuple):
    sectors: Sectors
    low: np.ndarray
    high: np.ndarray

    def groups(self, assets: Sequence[str], listed: Any = True) -> dict[str, Any]:
        each = zip(self.sectors.names, self.sectors.members & listed, self.low, self.high, strict=True)
        return {
            f"sector {name}": (np.array(assets)[members].tolist(), low, high)
            for name, members, low, high in each
            if np.isfinite([low, high]).any()
        }


def benchmark_of(settings: Mandated, reading: Reading) -> np.ndarray | None:
    """Its weights, in the order of the returns."""
    require_benchmark(settings)
    if settings.benchmark is None:
        return None
    cure = " Every asset of a benchmark needs returns; one that may not be held gets a max_weight of 0."
    return known_holdings(settings.benchmark, settings, reading, "benchmark", cure)


def require_benchmark(settings: Mandated) -> None:
    relative = ("active", "max_tracking_error", "sector_band")
    needs = [flag(key) for key in relative if getattr(settings, key) not in (None, False)]
    needs += [f"risk_limits.{name}" for name, limit in settings.risk_limits.items() if limit.benchmark]
    if needs and settings.benchmark is None:
        raise InputError(f"{needs[0]} counts from a benchmark. Give its holdings with --benchmark FILE.")


def known_holdings(given: Any, settings: Mandated, reading: Reading, key: str, cure: str = "") -> np.ndarray:
    """The weights that a setting gives, all of them to assets of the returns."""
    if given == "equal":
        return np.full(len(reading.returns.names), settings.budget / len(reading.returns.names))
    held = as_holdings(given, settings)
    try:
        held = with_known_names(held, given, reading, flag(key))
    except InputError as error:
        raise InputError(message_of(error) + cure) from None
    with naming(given if isinstance(given, str) else key):
        # Market values are the usual way to give an index, so their rescaling needs no warning.
        weights = held.weights(reading.last_prices)[0] * (1 if held.unit == "fractions" else settings.budget)
    return ordered(held, weights, reading, flag(key))


def is_active(settings: Frontier) -> bool:
    """Whether the objective is that of the weights less the benchmark's."""
    parity = mandate.objective(settings) == "risk_parity"
    if settings.active and parity:
        raise InputError("Risk parity shares out a portfolio's own risk. Leave out --active.")
    limited = settings.max_tracking_error is not None or any(each.benchmark for each in settings.risk_limits.values())
    return settings.benchmark is not None and (not (limited or parity) if settings.active is None else settings.active)


def risk_limits(settings: Any, benchmark: np.ndarray | None, span: Span) -> Iterator[Any]:
    if settings.max_tracking_error is not None:
        cap = _deviation(settings.max_tracking_error, span, "--max-tracking-error", tracks=True)
        yield rj.RiskLimit(rj.StandardDeviation(), cap, benchmark, name=TRACKING_ERROR)
    for name, each in settings.risk_limits.items():
        if isinstance(each.limit, str) and each.measure != "std":
            raise InputError(f"risk_limits.{name}: only a deviation converts from a year. Give it for {span.name}.")
        cap = _deviation(each.limit, span, f"risk_limits.{name}", each.benchmark and each.measure == "std")
        measure = named_measure(each.measure, settings.level if each.level is None else each.level)[0]
        yield rj.RiskLimit(measure, cap, benchmark if each.benchmark else None, name=name)


def _deviation(given: float | str, span: Span, what: str, tracks: bool) -> float:
    if isinstance(given, str):
        span.require_year(what)
        if (yearly := float(given.removesuffix(A_YEAR))) >= 1:
            warn(f"{what} is {yearly:.0%} a year. For {yearly:g}%, write the percent sign.")
        return yearly / span.per_year**0.5
    if tracks and span.per_year > 1 and (yearly := given * span.per_year**0.5) > HIGH_TRACKING_ERROR:
        warn(
            f"{what} is for {span.name}, so {given:g} allows {yearly:.0%} a year. "
            f"For an annual figure, write {100 * given if given < 1 else given:g}%{A_YEAR}."
        )
    return given


def bands_of(settings: Mandated, assets: Sequence[str], benchmark: np.ndarray | None) -> Bands | None:
    """Absolute bands and those round the benchmark both hold."""
    if (sectors := sectors_of(settings, assets)) is None:
        if asked := [key for key in BANDS if getattr(settings, key) is not None]:
            raise InputError(f"{flag(asked[0])} needs each asset's sector. Give them with --sectors FILE.")
        return None

    def each(key: str, default: float) -> np.ndarray:
        given = getattr(settings, key)
        table = given if isinstance(given, dict) else {} if given is None else {"*": given}
        try:
            named = places_of([name for name in table if name != "*"], sectors.names, key)
        except InputError:
            raise InputError(f"{key} names an unknown sector. The sectors are {', '.join(sectors.names)}.") from None
        values = in_order(table, sectors.names, key, default)
        if settings.budget == 1 and (large := values[np.isfinite(values) & (abs(values) > 1.5)]).size:
            warn(f"{flag(key)} is {large[0]:g}, which means {large[0]:.0%}. For {large[0]:g}%, write the percent sign.")
        spared = [name == UNGROUPED and at not in named for at, name in enumerate(sectors.names)]
        return np.where(spared, default, values)

    centre, band = (
        sectors.members @ (np.zeros(len(assets)) if benchmark is None else benchmark),
        each("sector_band", np.inf),
    )
    low = np.maximum(each("min_sector", -np.inf), centre - band)
    high = np.minimum(each("max_sector", np.inf), centre + band)
    if (low > high).any():
        at = np.argmax(low > high)
        raise rj.InfeasibleError(
            f"The sector {sectors.names[at]} must weigh at least {low[at]:.2%} and at most {high[at]:.2%}. "
            "Loosen --min-sector, --max-sector or --sector-band."
        )
    return Bands(sectors, low, high)
