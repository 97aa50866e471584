"""Settings that can be obeyed, but are probably not what the user meant."""

import math
from collections.abc import Iterator

from riskjax.app.settings import Choice
from riskjax.app.wording import flag, percent
from riskjax.data.panel import Period

# With short sales or borrowing, a limit may be a few times the budget.
MOST_LEVERAGE = 5.0
HIGHEST_COST, HIGHEST_ANNUAL_RATE = 0.05, 0.5


def doubts(settings: Choice, period: Period) -> Iterator[str]:
    """A warning for each."""
    for name, value in _like_percentages(settings):
        yield f"{name} is {value:g}, which means {percent(value)}. For {value:g}%, write the percent sign."
    annual = settings.cash_rate * period.per_year
    if abs(annual) > HIGHEST_ANNUAL_RATE:
        yield (
            f"--cash-rate is for one {period.name}, so it makes {annual:,.0%} a year. "
            f"For {percent(settings.cash_rate)} a year, give {settings.cash_rate / period.per_year:.3g}."
        )
    if settings.cash_rate and not (settings.min_cash or settings.max_cash or settings.objective == "max_ratio"):
        yield "--cash-rate changes nothing, since no cash may be held. Allow some with --max-cash."


def _like_percentages(settings: Choice) -> Iterator[tuple[str, float]]:
    """The limits that are too large to bind, as `--max-weight 10` is where 10% was meant."""
    floors = settings.min_weight.values() if isinstance(settings.min_weight, dict) else [settings.min_weight]
    levered = min([*floors, settings.min_cash]) < 0
    whole = max(1.0, abs(settings.budget)) * (MOST_LEVERAGE if levered else 1)
    largest = dict.fromkeys(("min_weight", "max_weight", "max_cash"), whole)
    largest |= {"gross": 2 * whole, "turnover": 2 * whole, "max_risk": whole, "cost": HIGHEST_COST}
    limits = [(flag(key), getattr(settings, key), most) for key, most in largest.items()]
    limits += [(f"groups.{label}.max", group.max, whole) for label, group in settings.groups.items()]
    for name, given, most in limits:
        values = given.values() if isinstance(given, dict) else [given or 0.0]
        yield from [(name, value) for value in values if most < abs(value) < math.inf][:1]
