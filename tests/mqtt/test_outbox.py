import json
import time

import numpy as np

from flowsoft.live.cycle import Cycle
from flowsoft.mqtt.names import Names
from flowsoft.mqtt.outbox import Outbox
from tests.mqtt.rig import config_of
from tests.support.plant import valve_table
from tests.web.rig import CONNECTED


def test_a_slow_broker_gets_only_the_newest(tmp_path):
    valves = {name: valve_table(p1="1100 kPaA", p2="1000 kPaA") for name in "ABC"}
    config = config_of(tmp_path, {"url": "mqtt://127.0.0.1"}, valves)
    cycle, outbox = Cycle(config), Outbox(Names(config.mqtt, (), config.path), 0)

    def put(*openings):
        for mv in openings:
            outbox.put(
                cycle.compute(np.array([mv]), np.zeros(1, np.uint8), CONNECTED, time.monotonic(), 0), 60
            )

    def openings(messages):
        return [round(json.loads(payload)["opening"]) for _, payload in messages]

    put(10.0, 20.0, 30.0)
    news = outbox.news()
    assert openings([next(news)]) == [30]
    put(40.0, 50.0)
    assert openings(news) == [50, 50]
    assert openings(outbox.news()) == [50, 50, 50]
    assert openings(outbox.news()) == []
    outbox.start_again()
    assert openings(outbox.news()) == [50, 50, 50]
