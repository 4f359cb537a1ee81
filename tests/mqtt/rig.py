"""A real Mosquitto, a subscriber, and a sink whose cycle is in the test's hands."""

import getpass
import json
import socket
import subprocess
import threading
import time
from contextlib import contextmanager

import numpy as np
import tomlkit
from paho.mqtt import client as paho

from flowsoft.config.load import parse_config
from flowsoft.live.cycle import Cycle
from flowsoft.mqtt.sink import MqttSink
from flowsoft.plant.inputs import SignalState
from tests.service.rig import TAGS
from tests.support.plant import valve_table
from tests.support.processes import until
from tests.web.rig import CONNECTED


class Broker:
    """`port` is open to all. `guarded` is a second one, with the settings given to `start`."""

    def __init__(self, program, folder, port, guarded):
        self._program, self._folder, self.port, self.guarded = program, folder, port, guarded
        self.url, self._process = f"mqtt://127.0.0.1:{port}", None

    async def start(self, *settings):
        lines = [f"user {getpass.getuser()}", "per_listener_settings true", "set_tcp_nodelay true"]
        lines += [f"listener {self.guarded} 127.0.0.1", *settings]
        lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true", ""]
        (file := self._folder / "mosquitto.conf").write_text("\n".join(lines), encoding="utf-8")
        self._process = subprocess.Popen([self._program, "-c", file])
        await until(self._listens)

    def _listens(self):
        assert self._process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def signal(self, number):
        self._process.send_signal(number)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    @contextmanager
    def subscriber(self):
        heard, client = Heard(), paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_message = lambda _, __, message: heard.append(message)
        ready = threading.Event()
        client.message_callback_add("ready", lambda *_: ready.set())
        client.connect("127.0.0.1", self.port)
        client.subscribe("#")
        client.publish("ready")  # it comes back after all that is retained
        client.loop_start()
        try:
            assert ready.wait(60)
            yield heard
        finally:
            client.disconnect()
            client.loop_stop()
            client._reset_sockets()  # or they wait for the garbage collector, which warns

    def retained(self):
        with self.subscriber() as heard:
            return {each.topic: each.payload.decode() for each in heard if each.retain}


class Heard(list):
    def said(self, topic="flowsoft/status"):
        return [each.payload.decode() for each in self if each.topic == topic]

    def last(self, topic="flowsoft/Plant/V"):
        return json.loads(["{}", *self.said(topic)][-1])

    def flows(self, topic="flowsoft/Plant/V"):
        return [(flow := json.loads(each)["flow"]) and round(flow) for each in self.said(topic)]


def config_of(folder, mqtt, valves=None, areas=()):
    text = tomlkit.dumps({"cycle": "1 h", "mqtt": mqtt, "valves": valves or {"V": valve_table()}})
    return parse_config(text, folder / "plant.toml", areas)


class Rig(MqttSink):
    def __init__(self, *arguments, **options):
        config = config_of(*arguments, **options)
        super().__init__(config)
        self._cycle = Cycle(config)

    def cycle(self, state=SignalState.GOOD, age=0, **values):
        """It gives 100 m3/h, or 51 with mv=50."""
        values = np.array([(TAGS | values)[tag.partition(";s=")[2]] for tag in self._cycle.tags], float)
        states = np.full(len(values), state, np.uint8)
        self.publish(self._cycle.compute(values, states, CONNECTED, time.monotonic() - age, 0))

    async def cycle_until(self, condition, **values):
        await until(lambda: condition() or self.cycle(**values))
