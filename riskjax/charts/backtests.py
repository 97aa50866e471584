"""Figures of backtests."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import plotly.graph_objects as go

from riskjax.charts.style import BLUE, ORANGE, PALE, RED, axis, figure, text


def plot_breaches(dates: Any, returns: Any, var: Any, cvar: Any = None, var_label: str = "VaR") -> go.Figure:
    """Returns over time under their forecasts, with each loss beyond the VaR marked. Forecasts are positive losses."""
    dates, returns, var = np.asarray(dates), np.asarray(returns, float), np.asarray(var, float)
    breached = returns < -var
    traces = [
        go.Scatter(x=dates, y=returns, name="Return", mode="lines", line={"color": PALE, "width": 1}),
        go.Scatter(x=dates, y=-var, name=text(var_label), mode="lines", line={"color": BLUE, "width": 1.5}),
        go.Scatter(
            x=dates[breached], y=returns[breached], name=f"{breached.sum()} breaches", mode="markers", marker_color=RED
        ),
    ]
    if cvar is not None:
        line = {"color": ORANGE, "width": 1}
        traces.insert(1, go.Scatter(x=dates, y=-np.asarray(cvar, float), name="CVaR", mode="lines", line=line))
    return figure(traces, yaxis=axis("Return", hoverformat=".2%"))


def plot_wealth(dates: Any, returns: Mapping[str, Any]) -> go.Figure:
    """What 1 grows to under each named series of simple returns."""
    lines = [
        go.Scatter(x=np.asarray(dates), y=np.cumprod(1 + np.asarray(values, float)), name=text(name), mode="lines")
        for name, values in returns.items()
    ]
    return figure(lines, yaxis=axis("Value of 1 invested", ".2f"), showlegend=True, hovermode="x unified")
