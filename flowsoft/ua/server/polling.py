"""Monitored attributes other than a tag's value, such as the server's clock or a condition's state."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowsoft.ua.codes import Status, StatusError
from flowsoft.ua.server import encoding, limits
from flowsoft.ua.server.nodes import Content, Id
from flowsoft.ua.server.space import AddressSpace
from flowsoft.ua.server.time_slice import TimeSlice

PERIOD = 1.0


@dataclass(slots=True)
class _Polled:
    id: Id
    attribute: int
    content: Content | None = None  # None until it has been looked up in this configuration
    users: int = 0


class Polling:
    """Each has a slot in `TagValues`, shared by all its items, so that they are sampled as tags are."""

    def __init__(self, space: AddressSpace) -> None:
        self._space = space
        self._slots: dict[tuple[Id, int], int] = {}
        self._polled: dict[int, _Polled] = {}
        self._free: list[int] = []

    def attribute(self, slot: int) -> int | None:
        """None for a tag's slot."""
        return self._polled[slot].attribute if slot in self._polled else None

    def acquire(self, id: Id, attribute: int) -> int:
        if (id, attribute) not in self._slots:
            if len(self._slots) >= limits.OTHER_ATTRIBUTES:
                raise StatusError(Status.BadTooManyMonitoredItems)
            slot = self._free.pop() if self._free else self._space.values.allocate([encoding.ENCODED])
            self._slots[id, attribute], self._polled[slot] = slot, _Polled(id, attribute)
        slot = self._slots[id, attribute]
        self._polled[slot].users += 1
        self._poll(slot)
        return slot

    def release(self, slot: int) -> None:
        """Any item's slot may be given."""
        if polled := self._polled.get(slot):
            polled.users -= 1
            if not polled.users:
                del self._polled[slot], self._slots[polled.id, polled.attribute]
                self._free.append(slot)

    def release_all(self, slots: NDArray[np.int64]) -> None:
        for slot in slots[np.isin(slots, list(self._polled))].tolist():
            self.release(slot)

    def reconfigure(self) -> None:
        for polled in self._polled.values():
            polled.content = None

    async def poll(self, time_slice: TimeSlice) -> bool:
        """Whether anything has changed."""
        has_changed = False
        for slot in [slot for slot, polled in self._polled.items() if not isinstance(polled.content, bytes)]:
            await time_slice.turn()
            has_changed |= slot in self._polled and self._poll(slot)
        return has_changed

    def _poll(self, slot: int) -> bool:
        polled, status = self._polled[slot], Status.Good
        try:
            polled.content = polled.content or self._space.node(polled.id).content(polled.attribute)
            encoded = polled.content if isinstance(polled.content, bytes) else polled.content()
        except StatusError as error:
            polled.content, encoded, status = None, encoding.NULL_VARIANT, error.status
        return self._space.values.put(slot, encoded, status, encoding.ticks())
