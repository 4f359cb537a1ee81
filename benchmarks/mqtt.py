"""What MQTT and the gauges cost a real service: python -m benchmarks.mqtt [VALVES] [SECONDS]"""

import asyncio
import shutil
import sys
import tempfile
import time
from pathlib import Path

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.running_service import NORMAL, RunningService
from tests.mqtt.rig import Broker
from tests.support.dcs import Dcs
from tests.support.processes import held_port, until


async def measure(service, heard, seconds):
    async def scrape():
        began = time.monotonic()
        text = await (await http.get("/metrics")).text()
        took = time.monotonic() - began
        own = "\n".join(line for line in text.split("\n") if "flowsoft_valve_" not in line)
        found = {it.name: it.value for each in text_string_to_metric_families(own) for it in each.samples}
        return found | {"took": took, "size": len(text), "heard": len(heard), "at": time.monotonic()}

    async def is_ready():
        return (await http.get("/readyz")).ok

    await service.listening()
    async with aiohttp.ClientSession(service.dashboard) as http:
        await until(is_ready)
        await asyncio.sleep(5)
        first = await scrape()
        await asyncio.sleep(seconds)
        last = await scrape()
    gain = {name: last[name] - first[name] for name in last}
    print(
        f"cycle {1e3 * gain['flowsoft_cycle_seconds_sum'] / gain['flowsoft_cycle_seconds_count']:.0f} ms,",
        f"{gain['flowsoft_overruns_total']:.0f} overruns,",
        f"{gain['process_cpu_seconds_total'] / gain['at']:.0%} of a core,",
        f"{gain['heard'] / gain['at']:.0f} messages/s,",
        f"scrape {last['took']:.2f} s and {last['size'] / 1e6:.1f} MB",
    )


async def main(folder, count=2000, seconds=20):
    valves = [f"V{number}" for number in range(count)]
    with held_port() as port, held_port() as guarded:
        broker = Broker(shutil.which("mosquitto") or "/usr/sbin/mosquitto", folder, port, guarded)
        try:
            await broker.start("log_dest none")
            async with Dcs({"MV": 50.0, "P2": NORMAL}) as dcs:
                for is_on in (False, True):
                    with RunningService(folder, dcs.url, valves, 1) as service, broker.subscriber() as heard:
                        text = service.config.read_text().replace("{name}.", "")  # two tags feed them all
                        if is_on:
                            text = text.replace("web = {", "web = { valve_metrics = true,")
                            text += f'[mqtt]\nurl = "{broker.url}"\n'
                        service.config.write_text(text)
                        service.start()
                        print("With:" if is_on else "Without:", end=" ")
                        await measure(service, heard, seconds)
        finally:
            broker.kill()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(scratch), *map(int, sys.argv[1:])))
