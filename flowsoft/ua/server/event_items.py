"""A subscription's event items, and the one queue that keeps their events in order."""

import time
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from asyncua import ua

from flowsoft.ua.codes import Ids, Status, StatusError
from flowsoft.ua.server import limits
from flowsoft.ua.server.encoding import extension_object
from flowsoft.ua.server.events import Event
from flowsoft.ua.server.filters import EventFilter
from flowsoft.ua.server.nodes import Id
from flowsoft.ua.server.time_slice import SLICE
from flowsoft.ua.stack.binary import array, uint32

Mode = ua.MonitoringMode


@dataclass(eq=False, slots=True)
class EventItem:
    notifier: Id
    handle: int
    filter: EventFilter
    mode: int


@dataclass(slots=True)
class _Batch:
    """Events are filtered and encoded when they are sent, so a flood costs the cycle next to nothing."""

    item: EventItem
    events: Sequence[Event]  # shared with other items
    next: int = 0


class EventItems:
    def __init__(self) -> None:
        self.by_id: dict[int, EventItem] = {}
        self._by_notifier: dict[Id, list[EventItem]] = {}
        self._queue: deque[_Batch] = deque()
        self._queued = 0
        self._overflowed: dict[EventItem, None] = {}

    @property
    def has_news(self) -> bool:
        return bool(self._queue or self._overflowed)

    def add(self, id: int, item: EventItem) -> None:
        if len(self._by_notifier.get(item.notifier, ())) >= limits.EVENT_ITEMS_PER_NODE:
            raise StatusError(Status.BadTooManyMonitoredItems)
        self.by_id[id] = item
        self._by_notifier.setdefault(item.notifier, []).append(item)

    def remove(self, id: int) -> None:
        item = self.by_id.pop(id)
        item.mode = Mode.Disabled  # for what it has in the queue
        self._overflowed.pop(item, None)
        self._by_notifier[item.notifier].remove(item)
        if not self._by_notifier[item.notifier]:
            del self._by_notifier[item.notifier]

    def offer(self, events: Mapping[Id, Sequence[Event]]) -> None:
        for notifier in events.keys() & self._by_notifier.keys():
            for item in self._by_notifier[notifier]:
                self._push(item, events[notifier])

    def refresh(self, items: Iterable[EventItem], retained: Mapping[Id, Sequence[Event]]) -> None:
        start = [Event.of_server(Ids.RefreshStartEventType, "The alarms in force follow.")]
        end = [Event.of_server(Ids.RefreshEndEventType, "Those were all the alarms in force.")]
        for item in items:
            for events in (start, retained.get(item.notifier, ()), end):
                self._push(item, events)

    def ask_for_refresh(self) -> None:
        message = "Events may be lost. Call ConditionRefresh."
        request = [Event.of_server(Ids.RefreshRequiredEventType, message)]
        for item in self.by_id.values():
            self._push(item, request)

    def _push(self, item: EventItem, events: Sequence[Event]) -> None:
        if item.mode != Mode.Reporting or not events:
            return
        self._queue.append(_Batch(item, events))
        self._queued += len(events)
        while self._queued > limits.EVENT_QUEUE_SIZE:
            oldest = self._queue[0]
            if oldest.item.mode == Mode.Reporting:
                self._overflowed[oldest.item] = None
            self._advance(min(self._queued - limits.EVENT_QUEUE_SIZE, len(oldest.events) - oldest.next))

    def _advance(self, count: int) -> None:
        self._queued -= count
        self._queue[0].next += count
        if self._queue[0].next == len(self._queue[0].events):
            self._queue.popleft()

    def drain(self, most: int, room: int) -> tuple[int, bytes]:
        """The number of events and their EventNotificationList. It stops once its time is up."""
        rows: list[bytes] = []
        end = time.perf_counter() + SLICE
        while self.has_news and len(rows) < most:
            if self._overflowed:
                item = next(iter(self._overflowed))
                message = "Events were lost, because they were not collected. Call ConditionRefresh."
                event = Event.of_server(Ids.EventQueueOverflowEventType, message, severity=800)
            else:
                item, event = self._queue[0].item, self._queue[0].events[self._queue[0].next]
            if item.mode == Mode.Reporting and item.filter.wants(event):
                row = uint32(item.handle) + item.filter.fields(event)
                if (room := room - len(row)) < 0 and rows:
                    break
                rows.append(row)
            if self._overflowed:
                del self._overflowed[item]
            else:
                self._advance(1)
            if time.perf_counter() > end:
                break
        return len(rows), extension_object("EventNotificationList", array(rows))
