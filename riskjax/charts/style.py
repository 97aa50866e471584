"""The look that all figures share."""

import html
from typing import Any

import plotly.graph_objects as go

BLUE, ORANGE, GREEN, RED, GREY, PALE = "#1f5c99", "#d9822b", "#2e8b6b", "#c23b3b", "#78828c", "#c9cfd6"
COLOURS = (
    *(BLUE, ORANGE, GREEN, RED, "#7b5ea7", "#3fa7c4"),
    *("#b59a2d", "#d070a0", "#8a5a44", "#8fbf5a", "#274156", "#f0b985"),
)
PERCENT = ".3~%"
_AXIS = {"gridcolor": "#e8ebee", "zerolinecolor": PALE, "automargin": True, "title": {"standoff": 10}}
TEMPLATE = go.layout.Template(
    layout={
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#1d2730"},
        "colorway": COLOURS,
        "margin": {"l": 60, "r": 20, "t": 30, "b": 50},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "align": "left", "namelength": -1},
        "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"},
    }
)


def text(value: Any) -> str:
    """A user's words, kept from being read as tags, as a formula or as a hover template."""
    return html.escape(str(value), quote=False).replace("$", "&#36;").replace("%{", "%&#123;")


def axis(title: str, tickformat: str = PERCENT, **options: Any) -> dict[str, Any]:
    return {"title": {"text": text(title)}, "tickformat": tickformat, **options}


def figure(traces: list[Any], height: int = 440, **layout: Any) -> go.Figure:
    return go.Figure(traces, {"template": TEMPLATE, "height": height, **layout})
