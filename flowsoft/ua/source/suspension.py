"""Noticing that our own process has stood still: stopped by a signal, in a paused VM, or asleep."""

import asyncio
import time

from flowsoft.ua.source.failures import LinkError


class SuspensionWatch:
    """What waits in a socket, a queue or a table after a suspension is old, and nothing in it shows that.

    So the session ends, and only what a new one delivers is believed.
    """

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._seen: tuple[float, float] | None = None  # on both clocks; None until it runs
        self._pause = 0.0

    @property
    def was_suspended(self) -> bool:
        """True at once on waking, whichever task runs first, and from then on."""
        if self._seen is not None and self._pause <= self._limit:
            # The monotonic clock may stop with the machine, while the time of day is set right on waking.
            before, self._seen = self._seen, (time.monotonic(), time.time())
            self._pause = max(self._seen[0] - before[0], self._seen[1] - before[1])
        return self._pause > self._limit

    def check(self) -> None:
        if self.was_suspended:
            raise LinkError(
                f"flowsoft itself stood still for {self._pause:.0f} s, or its clock was set forward."
            )

    async def run(self) -> None:
        """Ends only by raising."""
        self._seen = time.monotonic(), time.time()
        while True:
            await asyncio.sleep(self._limit / 10)
            self.check()
