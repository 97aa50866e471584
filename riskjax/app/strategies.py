"""The strategies of a backtest: the settings of each, and its decision in a window."""

import functools
from typing import Any

import numpy as np
import pandas as pd

import riskjax as rj
from riskjax.app import mandate
from riskjax.app.benchmark import bands_of, require_benchmark, risk_limits
from riskjax.app.descriptions import describe_refits
from riskjax.app.factors import factor_count, read_factors
from riskjax.app.holdings import in_order
from riskjax.app.outlook import Span
from riskjax.app.settings import Backtest, Data
from riskjax.app.validation import validated
from riskjax.app.workspace import fit_options, measure
from riskjax.backtesting.walk_inputs import with_listed_only
from riskjax.data.reading import Reading
from riskjax.errors import InputError, collect_warnings, naming, warn
from riskjax.fitting.families import family_named
from riskjax.fitting.options import check_smoothing
from riskjax.labels.periods import FREQUENCIES

EQUAL = "equal weights"
MOST_STRATEGIES = 50
# So that strategies meet on the same dates and terms, and every file is named at the top.
SHARED = (
    *Data.model_fields,
    *("out", "device", "window", "hold", "cost", "previous", "benchmark", "sectors"),
    *("weights", "calibrate", "missing", "strategies"),
)
# A setting that belongs to one model, as `mandate.OWNERS` belong to one objective.
SMOOTHING = ("smoothing", "model", "scenarios")


class Fits:
    """Those of the latest window, which strategies with the same model share."""

    def __init__(self) -> None:
        self._made: dict[str, tuple[pd.Index, Any, list[str]]] = {}

    def model(self, past: pd.DataFrame, family: str, options: dict[str, Any]) -> Any:
        key = repr((family, options, list(past.columns)))
        if key not in self._made or not self._made[key][0].equals(past.index):
            self._made = {other: made for other, made in self._made.items() if made[0].equals(past.index)}
            with collect_warnings() as told:
                self._made[key] = past.index, rj.fit(past, family, **options).model, told
        warn(*self._made[key][2])
        return self._made[key][1]


class Chooser:
    """A strategy for `walk_forward`. It keeps its last model and portfolio."""

    def __init__(self, settings: Any, reading: Reading, benchmark: np.ndarray | None, fits: Fits) -> None:
        """A wrong setting is refused here, so that it is not reported as a failure of every window."""
        self.settings, self.names, self.benchmark, self.fits = settings, reading.returns.names, benchmark, fits
        self.risk, self.label = measure(settings, settings.level)
        self.span, hold = Span(reading.period, 1, False), settings.hold
        self.hold = max(round(self.span.per_year / FREQUENCIES[hold].per_year), 1) if isinstance(hold, str) else hold
        self.costs = in_order(settings.cost, self.names, "cost") if isinstance(settings.cost, dict) else settings.cost
        if settings.cash_rate:
            raise InputError("Cash earns nothing in a backtest. Leave out --cash-rate.")
        if settings.active and (mandate.objective(settings) == "risk_parity" or settings.method != "exact"):
            raise InputError("--active goes with neither risk_parity nor an approximate --method. Leave one out.")
        require_benchmark(settings)
        family_named(settings.model, len(self.names))
        check_smoothing(settings.model, settings.smoothing, bool(settings.fixed or settings.tied))
        self._relative = functools.lru_cache(1)(self._relative_limits)
        with collect_warnings() as self._told:
            warn(*mandate.likely_slips(settings, self.names, reading.period))
            mandate.call(settings, self._limits(tuple(self.names), np.zeros(len(self.names)))[0])
        warn(*self._told)
        self.options = fit_options(settings) | {"horizon": 1 if settings.volatility == "none" else self.hold}
        if isinstance(settings.factors, str):
            self.options["factors"] = read_factors(settings.factors, reading.returns.dates, settings.day_first)
        else:
            self.options["factors"] = factor_count(settings, settings.window, len(self.names))
        self.model: Any = None
        self.chosen: Any = None

    def __call__(self, past: pd.DataFrame, held: pd.Series) -> Any:
        settings, model = self.settings, self.fits.model(past, self.settings.model, self.options)
        previous = held.to_numpy() if mandate.trades_matter(settings) and held.any() else None
        with collect_warnings() as told:
            limits, benchmark = self._limits(tuple(past.columns), previous)
            chosen = mandate.solve(settings, model, self.risk, limits, benchmark if settings.active else None)
        warn(*(message for message in told if message not in self._told))
        self.model, self.chosen = model, chosen
        return chosen

    def facts(self) -> str:
        shrunk = "with shrinkage (--shrinkage none turns it off)" if self.options["shrinkage"] else "without shrinkage"
        against = ", of the weights less the benchmark's" * bool(self.settings.active)
        return f"{describe_refits(self.settings, self.model)}, {shrunk}. Chose by {self.label}{against}."

    def _limits(self, live: tuple[str, ...], previous: Any) -> tuple[Any, np.ndarray | None]:
        benchmark, sectors, caps = self._relative(live)
        return mandate.constraints(self.settings, self.names, previous, live, self.hold, sectors, caps), benchmark

    def _relative_limits(self, live: tuple[str, ...]) -> tuple[np.ndarray | None, dict[str, Any], list[Any]]:
        """The benchmark, the sectors' bands and the caps on risk, for the assets that can be held."""
        listed = np.isin(self.names, live)
        benchmark = None if self.benchmark is None else with_listed_only(self.benchmark, listed)
        bands = bands_of(self.settings, self.names, benchmark)
        benchmark = None if benchmark is None else benchmark[listed]
        caps = list(risk_limits(self.settings, benchmark, self.span))
        return benchmark, bands.groups(self.names, listed) if bands else {}, caps


def strategies_of(settings: Any, reading: Reading, benchmark: np.ndarray | None) -> dict[str, Chooser]:
    fits = Fits()
    if not settings.strategies:
        return {mandate.objective(settings) or "min_risk": Chooser(settings, reading, benchmark, fits)}
    if len(settings.strategies) > MOST_STRATEGIES:
        raise InputError(
            f"There are {len(settings.strategies):,} strategies. Compare up to {MOST_STRATEGIES} in a run."
        )
    choosers = {}
    for name, own in settings.strategies.items():
        with naming(f"In the strategy {name!r:.60}"):
            each = _settings_of(name, own, settings)
            choosers[name] = Chooser(each, reading, benchmark, fits)
    return choosers


def _settings_of(name: str, own: dict[str, Any], settings: Backtest) -> Any:
    """Those at the top, but for what belongs to another strategy's objective or model, and then its own."""
    if name in (EQUAL, "benchmark") or not name.strip():
        raise InputError("That name is taken or empty. Give it another.")
    if key := next((key for key in own if key in SHARED), None):
        raise InputError(f"All strategies share {key}. Move it above [strategies], where a list makes a sweep of it.")
    shared = settings.model_dump(exclude={"strategies"})
    for key, field, value in (*((key, "objective", owner) for key, owner in mandate.OWNERS.items()), SMOOTHING):
        owners = [table.get(field, shared[field]) == value for table in (own, *settings.strategies.values())]
        if field in own and not owners[0] and any(owners):
            del shared[key]
    each: Any = validated(Backtest, shared | own)
    if isinstance(each.factors, str) and "factors" in own:
        raise InputError("A file of factors is the whole run's. Move it above [strategies].")
    return each
