"""The thread that keeps one broker supplied, and connects again whenever it has to."""

import asyncio
import logging
import threading
import time
from itertools import takewhile

from flowsoft.config.mqtt import MqttSettings
from flowsoft.errors import FlowsoftError
from flowsoft.mqtt.connection import BrokerConnection
from flowsoft.mqtt.names import Names
from flowsoft.mqtt.outbox import Outbox
from flowsoft.throttle import ThrottledLog

log = logging.getLogger(__name__)

FIRST_RETRY, _LONGEST_RETRY = 0.5, 30.0  # seconds
_LOOK_EVERY = 0.02


class MqttPublisher(threading.Thread):
    def __init__(
        self, settings: MqttSettings, names: Names, turn: threading.Event, before: "MqttPublisher | None"
    ) -> None:
        super().__init__(name="mqtt", daemon=True)
        self.settings, self._names, self._turn, self._before = settings, names, turn, before
        self.outbox = Outbox(names, settings.interval)
        self.is_connected = False
        self.stopping = threading.Event()
        self._failures, self._successes = ThrottledLog(log.warning), ThrottledLog(log.info)
        self._is_failure_logged = False

    def run(self) -> None:
        if self._before:
            self._before.join()  # or its "offline" could follow our "online"
            self._before = None
        pause = FIRST_RETRY
        while not self.stopping.is_set():
            began = time.monotonic()
            try:
                BrokerConnection(self.settings, self._names).run(self._supply)
            except Exception as error:  # whatever it is, the next try may do better
                cause = error if isinstance(error, FlowsoftError) else f"Sending failed with {error!r}."
                message = f"No results reach the MQTT broker {self.settings.url}. {cause}"
                self._is_failure_logged |= self._failures.report(message)
            if self.is_connected and time.monotonic() - began > _LONGEST_RETRY:
                pause = FIRST_RETRY
            self.is_connected = False
            self.stopping.wait(pause)
            pause = min(2 * pause, _LONGEST_RETRY)

    async def _supply(self, broker: BrokerConnection) -> None:
        message = f"Publishing to the MQTT broker {self.settings.url}, with {self._names.status}."
        (log.info if self._is_failure_logged else self._successes.report)(message)
        self.is_connected, self._is_failure_logged = True, False
        outbox, was_live = self.outbox, None
        while not self.stopping.is_set():
            if (is_live := outbox.is_live) != was_live:
                was_live = is_live
                outbox.start_again()
                await broker.announce("online" if is_live else "offline")
                if not is_live:
                    await broker.send(outbox.farewells("flowsoft's cycle is not running."))
            began = time.thread_time()
            if is_live:
                await broker.send(takewhile(self._may_send, outbox.news()))
            # Python's threads share one core, and this one leaves at least half of it to the service.
            await asyncio.sleep(max(time.thread_time() - began, _LOOK_EVERY))
        await broker.send(outbox.farewells("flowsoft has stopped publishing."))
        await broker.announce("offline")

    def _may_send(self, _: object) -> bool:
        self._turn.wait(1)  # not for ever, since a cycle that hangs has to be announced
        return not self.stopping.is_set()
