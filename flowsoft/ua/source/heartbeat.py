"""A tag that the source's controller keeps changing, as proof that its values are alive."""

import asyncio
import random
import time

from asyncua import ua

from flowsoft.plant.inputs import SignalState
from flowsoft.ua.source.session import ClientSession, good_value


class Heartbeat:
    def __init__(self, session: ClientSession, tag: str, timeout: float) -> None:
        self._session, self._tag, self._timeout = session, tag, timeout
        self._value: object = None
        self._has_changed = False
        self._since = time.monotonic()

    @property
    def verdict(self) -> SignalState:
        """GOOD only once it has been seen to change, since a frozen server also has a value to show."""
        if time.monotonic() - self._since > self._timeout:
            return SignalState.STALE
        return SignalState.GOOD if self._has_changed else SignalState.WAITING

    async def look(self) -> None:
        # An uneven pace cannot fall into step with a bit that toggles.
        await asyncio.sleep(min(self._timeout / 20, 0.25) * random.uniform(0.5, 1.5))
        if (node := self._session.resolve(self._tag)) is None:
            return
        try:
            (result,) = await self._session.read([node])
        except (TimeoutError, ua.UaStatusCodeError):
            return
        value = good_value(result)
        if value is None or value != value:  # NaN differs from itself, yet is no sign of life
            return
        if self._value is not None and value != self._value:
            self._has_changed, self._since = True, time.monotonic()
        self._value = value
