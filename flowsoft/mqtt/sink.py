"""The sink. Without [mqtt] it does nothing, and needs no aiomqtt."""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import TYPE_CHECKING, Self

from flowsoft.config.config import Config
from flowsoft.errors import InputError
from flowsoft.frame import Frame
from flowsoft.mqtt.credentials import read_credentials
from flowsoft.mqtt.names import Names

if TYPE_CHECKING:
    from flowsoft.mqtt.publisher import MqttPublisher

_LONGEST_GOODBYE = 3.0  # seconds; after it the will speaks


def require_usable(config: Config) -> None:
    """All that can be wrong with [mqtt] on this machine. A broker that is away is no mistake."""
    if config.mqtt is None:
        return
    try:
        import_module("aiomqtt")
    except ImportError:
        raise InputError(
            'mqtt: needs aiomqtt, which is not installed. In flowsoft\'s folder, run pip install ".[mqtt]", '
            "or build the offline bundle with --extra mqtt."
        ) from None
    read_credentials(config.mqtt)


class MqttSink:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._publisher: MqttPublisher | None = None  # the latest, which may have been told to stop
        self._turn = threading.Event()
        self._turn.set()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        if publisher := self._publisher:
            publisher.stopping.set()
            if publisher.is_connected:
                await asyncio.to_thread(publisher.join, _LONGEST_GOODBYE)

    @property
    def is_connected(self) -> bool | None:
        """None without [mqtt]."""
        return bool(self._publisher and self._publisher.is_connected) if self._config.mqtt else None

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Around a cycle, which would otherwise wait for the GIL after each of NumPy's operations."""
        self._turn.clear()
        try:
            yield
        finally:
            self._turn.set()

    def publish(self, frame: Frame) -> None:
        config, publisher = self._config, self._publisher
        if config.mqtt is None:
            return
        if publisher is None or publisher.stopping.is_set():
            from flowsoft.mqtt.publisher import MqttPublisher

            names = Names(config.mqtt, config.areas, config.path)
            self._publisher = publisher = MqttPublisher(config.mqtt, names, self._turn, before=publisher)
        publisher.outbox.put(frame, config.cycle)
        if publisher.ident is None:  # only now, or its first word could be "offline"
            publisher.start()

    def reconfigure(self, config: Config) -> None:
        if self._publisher and config.mqtt != self._config.mqtt:
            self._publisher.stopping.set()
        self._config = config
