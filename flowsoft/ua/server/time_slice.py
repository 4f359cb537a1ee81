"""Keeps clients from delaying the cycle, which shares their event loop."""

import asyncio
import time

SLICE = 0.005


class TimeSlice:
    """All work for clients shares one slice of each turn of the event loop, first come first served."""

    def __init__(self) -> None:
        self._end: float | None = None
        self._queue = asyncio.Lock()

    async def turn(self) -> None:
        """Call before each small piece of work."""
        if self._is_spent():
            async with self._queue:
                while self._is_spent():
                    await asyncio.sleep(0)

    def _is_spent(self) -> bool:
        now = time.perf_counter()
        if self._end is None:
            self._end = now + SLICE
            asyncio.get_running_loop().call_soon(self._renew)
        return now > self._end

    def _renew(self) -> None:
        self._end = None
