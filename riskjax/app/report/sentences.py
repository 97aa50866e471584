"""Figures in plain words, for the answer that opens a report."""

from collections.abc import Mapping
from typing import Any

from riskjax.app.wording import percent

MEANINGS = {"cvar": "the average loss in the worst {} of {}", "var": "the loss that is exceeded in {} of {}"}


def meaning(measure: str, level: float, period: str, periods: int = 1) -> str:
    """What a risk is, as a clause that follows its name."""
    spans = f"{period}s" if periods == 1 else f"spans of {periods} {period}s"
    if measure not in MEANINGS:
        return f" over {f'one {period}' if periods == 1 else f'{periods} {period}s'}"
    return f", {MEANINGS[measure].format(percent(1 - level), spans)},"


def share(value: float) -> str:
    """Two decimals or, for a semivariance or an active risk below 0.1%, two digits."""
    return f"{value:.2%}" if abs(value) >= 1e-3 or not abs(value) > 1e-12 else f"{100 * value:.2g}%"


def is_known(value: Any) -> bool:
    return value is not None and value == value


def dates_used(data: Mapping[str, Any]) -> str:
    if data["start"] is None:
        return f"This rests on {data['observations']:,} scenarios."
    return f"This rests on {data['observations']:,} {data['period']}s, from {data['start']} to {data['end']}."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
