"""Whether a replay is of the rows that a calibration was fitted on, where its errors flatter it."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from flowsoft.engine.readings import Readings
from flowsoft.history.history import History
from flowsoft.plant.asset import Asset


class FittedRowsFinder:
    def __init__(self, history: History, assets: Sequence[Asset]) -> None:
        self._history = history
        self._sought: list[tuple[str, int, float, float]] = []  # the asset, column, time and reading
        self._matches: dict[str, list[bool]] = {asset.name: [] for asset in assets}
        columns = {signal: column for column, signal in enumerate(history.signals)}
        for asset in assets:
            rows = asset.calibration.rows if asset.calibration else None
            if rows and (signal := asset.reference_signal):
                first = history.time_of(rows.first)
                marks = zip(rows.seconds, rows.readings, strict=True)
                self._sought += [(asset.name, columns[signal], first + at, value) for at, value in marks]

    def add(self, readings: Readings) -> None:
        for name, column, time, reading in self._sought:
            if readings.time[0] - 1e-3 <= time <= readings.time[-1] + 1e-3:
                row = np.abs(readings.time - time).argmin()
                if not np.isnan(found := readings.values[row, column]):
                    is_then = abs(readings.time[row] - time) <= 1e-3
                    self._matches[name].append(is_then and bool(np.isclose(found, reading, 1e-5, 0)))

    def sentence(self, asset: Asset) -> str:
        if asset.calibration is None:
            return "No calibration is used."
        if (rows := asset.calibration.rows) is None:
            return f"A calibration is used, which does not record its rows. {asset.calibration.note}".strip()
        first, last = (self._history.time_of(each) for each in (rows.first, rows.last))
        duration, matches = self._history.duration, self._matches[asset.name]
        used = "A calibration is used, which was fitted on"
        period = f"{_minute(rows.first)} to {_minute(rows.last)}"
        if last < 0 or first > duration or (matches and not any(matches)):
            return f"{used} other rows, of {period}."
        share = (min(last, duration) - max(first, 0)) / duration if duration else 1.0
        part = "" if share > 0.995 else f" for {max(100 * share, 1):.0f} % of this period"
        if not matches:
            return f"{used} the same times{part}. Errors there may flatter it."
        return f"{used} these very rows{part}. Errors there flatter it."


def _minute(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M}"
