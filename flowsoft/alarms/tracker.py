"""Finds the conditions that changed in a frame, by array operations alone."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from flowsoft.alarms.events import SOURCE, AlarmEvent, ConditionKey, Kind, kinds_of
from flowsoft.frame import Frame, Link
from flowsoft.physics.regime import Regime
from flowsoft.plant.valve import Valve

SOURCE_SEVERITY = 900
SOURCE_DELAY = 3.0  # s; a fail-over or a quick reconnection is no alarm
START_UP_DELAY = 20.0  # s allowed for the first connection
# Bad news is told at once and good news once it has lasted, so a wavering signal cannot flood.
SEVERITY_HOLD = 30.0
QUALITY_HOLD = 5.0

_KINDS: tuple[Kind, ...] = ("cavitation", "flashing", "deviation")
_STATE = np.dtype(
    [
        ("active", "?"),
        ("retained", "?"),
        ("quality", "u1"),
        ("severity", "i2"),
        ("quality_seen", "f8"),  # the clock when the quality was last as bad as shown
        ("severity_seen", "f8"),
        ("duration", "f8"),
        ("worst_sigma", "f8"),
    ],
    align=True,
)


def why_source_is_lost(link: Link) -> str | None:
    """None while its values can be used. A link that is up is not enough for that."""
    if link.is_stale:
        return "Its heartbeat tag has stopped."
    return None if link.connected else link.detail


def _severities(valve: Valve, kind: Kind) -> list[int]:
    """For each regime; 0 where the regime says nothing about this alarm."""
    severity = valve.alarm.severity
    if kind != "cavitation":
        return [getattr(severity, kind)] * len(Regime)
    cavitating = (Regime.INCIPIENT, Regime.DEVELOPED, Regime.FULL)
    return [getattr(severity, regime.word) if regime in cavitating else 0 for regime in Regime]


class ConditionTracker:
    """One row of `state` for each condition; the lost source is the last."""

    def __init__(self, valves: Sequence[Valve], before: "ConditionTracker | None" = None) -> None:
        pairs = [(index, kind) for index, valve in enumerate(valves) for kind in kinds_of(valve)]
        self.keys: list[ConditionKey] = [*((valves[index].name, kind) for index, kind in pairs), SOURCE]
        self.rows = {key: row for row, key in enumerate(self.keys)}
        self.state = np.zeros(len(self.keys), _STATE)
        self._valve = np.array([index for index, _ in pairs], np.intp)
        self._kind = np.array([_KINDS.index(kind) for _, kind in pairs], np.intp)
        table = [_severities(valves[index], kind) for index, kind in pairs]
        self._severities = np.array(table, np.int16).reshape(len(pairs), len(Regime))
        level = np.array([_level_severity(valves[index], kind) for index, kind in pairs], np.int16)
        self.state["severity"] = self._base_severity = np.append(level, SOURCE_SEVERITY)
        self._clock: float | None = None
        self._source_due: float | None = None
        if before is not None:
            self._clock, self._source_due = before._clock, before._source_due
            kept = [key for key in self.keys if key in before.rows]
            self.state[[self.rows[key] for key in kept]] = before.state[[before.rows[key] for key in kept]]

    def step(self, frame: Frame) -> NDArray[np.intp]:
        """Bring `state` up to the frame, and return the rows that need an event."""
        state, now = self.state, frame.clock
        was_active = state["active"].copy()
        alarms = np.stack([frame.values[f"{kind}_alarm"] for kind in _KINDS])[self._kind, self._valve]
        alarms = np.append(alarms, self._is_source_lost(frame))
        active = np.where(np.isnan(alarms), was_active, alarms > 0)
        raised = active & ~was_active
        state["active"] = active

        elapsed = 0.0 if self._clock is None else now - self._clock
        self._clock = now
        state["duration"] = np.where(raised, 0.0, state["duration"] + was_active * elapsed)
        sigma = np.append(np.where(self._kind < 2, frame.values["sigma"][self._valve], np.nan), np.nan)
        worst = np.fmin(np.where(raised, np.nan, state["worst_sigma"]), sigma)
        np.copyto(state["worst_sigma"], worst, where=active)

        regime = np.nan_to_num(frame.values["regime"]).astype(np.intp)[self._valve]
        severity = np.append(self._severities[np.arange(len(regime)), regime], SOURCE_SEVERITY)
        unknown = np.where(raised, self._base_severity, state["severity"])
        severity = np.where(active & (severity > 0), severity, unknown)
        quality = np.stack([frame.quality[f"{kind}_alarm"] for kind in _KINDS])[self._kind, self._valve]
        switched = active != was_active
        severity_moved = self._follow("severity", severity, now, SEVERITY_HOLD, raised)
        quality_moved = self._follow(
            "quality", np.append(quality, np.uint8(0)), now, QUALITY_HOLD, switched | ~state["retained"]
        )
        return np.flatnonzero(switched | severity_moved | (quality_moved & state["retained"]))

    def resume(self, event: AlarmEvent, duration: float, worst_sigma: float | None) -> None:
        row = self.state[self.rows[event.key]]
        row["active"], row["severity"], row["quality"] = event.active, event.severity, event.quality
        row["duration"], row["worst_sigma"] = duration, np.nan if worst_sigma is None else worst_sigma
        row["severity_seen"] = row["quality_seen"] = -np.inf

    def _follow(
        self, field: str, wanted: NDArray[np.integer], now: float, hold: float, at_once: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        shown, seen = self.state[field], self.state[f"{field}_seen"]
        take = at_once | (wanted >= shown) | (now - seen >= hold)
        moved: NDArray[np.bool_] = take & (wanted != shown)
        shown[take], seen[take] = wanted[take], now
        return moved

    def _is_source_lost(self, frame: Frame) -> bool:
        if why_source_is_lost(frame.link) is None:
            self._source_due = frame.clock + SOURCE_DELAY
            return False
        if self._source_due is None:
            self._source_due = frame.clock + START_UP_DELAY
        return bool(self.state["active"][-1]) or frame.clock >= self._source_due


def _level_severity(valve: Valve, kind: Kind) -> int:
    """The severity of an alarm that is raised while the regime does not give one."""
    severity: int = getattr(valve.alarm.severity, "developed" if kind == "cavitation" else kind)
    return severity
