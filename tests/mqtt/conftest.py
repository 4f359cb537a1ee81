import threading

import pytest

from tests.mqtt.rig import Broker
from tests.support.processes import held_port, until


@pytest.fixture
async def idle_broker(mosquitto, tmp_path, monkeypatch):
    """Not yet started."""
    monkeypatch.setattr("flowsoft.mqtt.publisher.FIRST_RETRY", 0.02)
    with held_port() as port, held_port() as guarded:
        broker = Broker(mosquitto, tmp_path, port, guarded)
        yield broker
        broker.kill()
    await until(lambda: "mqtt" not in [thread.name for thread in threading.enumerate()])


@pytest.fixture
async def broker(idle_broker):
    await idle_broker.start()
    return idle_broker


@pytest.fixture
def heard(broker):
    with broker.subscriber() as heard:
        yield heard
