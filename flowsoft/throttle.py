"""Keeps what repeats from flooding a log."""

import math
import time
from collections.abc import Callable

_MOST_TOPICS = 10  # in one interval


class ThrottledLog:
    """Writes a message when it is new, then at intervals that grow from `first` to `longest` seconds."""

    def __init__(self, write: Callable[[str], object], first: float = 60, longest: float = 6 * 3600) -> None:
        self._write, self._first, self._longest = write, first, longest
        self._said: set[object] = set()
        self._interval, self._next_reminder, self._last_report = first, 0.0, -math.inf

    def report(self, message: str, topic: object = None) -> bool:
        """Tells whether it was written. Messages of one `topic` count as the same."""
        topic, now = topic or message, time.monotonic()
        if now - self._last_report > 2 * self._first:  # all was well for a while, so this is news
            self._interval, self._next_reminder = self._first, now
        self._last_report = now
        if now >= self._next_reminder:
            self._next_reminder = now + self._interval
            self._interval = min(4 * self._interval, self._longest)
            self._said.clear()
        elif topic in self._said or len(self._said) >= _MOST_TOPICS:
            return False
        self._said.add(topic)
        self._write(message)
        return True
