"""Plotly figures of plain arrays, for `.plot()` and the report."""
