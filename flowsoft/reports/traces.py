"""Plotly's traces, as the reports draw them."""

from typing import Any

import numpy as np

Trace = dict[str, Any]


def line(name: str, x: np.ndarray, y: np.ndarray, colour: str, width: float = 2, **style: object) -> Trace:
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": {"color": colour, "width": width, **style}}


def dots(name: str, x: np.ndarray, y: np.ndarray, colour: str, **style: object) -> Trace:
    return {"name": name, "x": x, "y": y, "mode": "markers", "marker": {"color": colour, **style}}


def area(name: str, x: np.ndarray, low: np.ndarray, high: np.ndarray, opacity: float = 0.16) -> Trace:
    """In a pale blue, with one closed outline for each stretch that has values."""
    known = np.flatnonzero(~np.isnan(low))
    runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    x = np.concatenate([x[[*run, *run[::-1], run[0]]] for run in runs])
    y = np.concatenate([[*low[run], *high[run[::-1]], np.nan] for run in runs])
    style = {"mode": "none", "fill": "toself", "fillcolor": f"rgba(31,95,168,{opacity})", "hoverinfo": "skip"}
    return {"name": name, "x": x, "y": y, **style}
