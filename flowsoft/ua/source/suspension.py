"""Noticing that our own process has stood still: stopped by a signal, in a paused VM, or asleep."""

import asyncio
import sys
import time

from flowsoft.ua.source.failures import LinkError


def _time_asleep() -> float:
    """What the monotonic clock leaves out on Linux. The time of day shows it too, but may also be set."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME) - time.clock_gettime(time.CLOCK_MONOTONIC)
    return 0.0


def _now() -> float:
    return _time_asleep() + time.monotonic()


class SuspensionWatch:
    """What waits in a socket, a queue or a table after a suspension is old, and nothing in it shows that.

    So the session ends, and only what a new one delivers is believed.
    """

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._seen: float | None = None  # None until it runs
        self._pause = 0.0

    @property
    def was_suspended(self) -> bool:
        """True at once on waking, whichever task runs first, and from then on."""
        if self._seen is not None and self._pause <= self._limit:
            before, self._seen = self._seen, _now()
            self._pause = self._seen - before
        return self._pause > self._limit

    def check(self) -> None:
        if self.was_suspended:
            raise LinkError(f"flowsoft itself stood still for {self._pause:.0f} s.")

    async def run(self) -> None:
        """Ends only by raising."""
        self._seen = _now()
        while True:
            await asyncio.sleep(self._limit / 10)
            self.check()
