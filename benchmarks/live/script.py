"""The alternative to flowsoft: python script.py per-change|scan SOURCE_URL SERVER_URL VALVES"""

import asyncio
import math
import sys

import seuif97
from asyncua import Client, Server

INPUTS = ("MV", "P1", "P2", "T")
FIRST = {"Flow": 0.0, "MassFlow": 0.0, "Cv": 0.0, "Sigma": 0.0, "CavitationMargin": 0.0, "Regime": 0}
FL, KC = 0.9, 0.65


def calculate(mv, p1, p2, celsius):
    cv = 100 * (0.02 + 0.98 * mv / 100)
    vapor_pressure, density = seuif97.tx2p(celsius, 0) * 1e3, 1 / seuif97.pt2v(p1 / 1e3, celsius)
    drop, available = p1 - p2, p1 - vapor_pressure
    limit = FL**2 * (p1 - (0.96 - 0.28 * math.sqrt(vapor_pressure / 22064)) * vapor_pressure)
    flow = 0.0865 * cv * math.sqrt(min(drop, limit) * 999.1 / density)
    regime = 1 + sum(drop >= ratio * available for ratio in (KC, 1.05 * KC, FL**2, 1))
    return flow, flow * density, cv, available / drop, KC * available - drop, regime


class Valve:
    def __init__(self, nodes):
        self.nodes, self.inputs, self.written = nodes, [None] * len(INPUTS), list(FIRST.values())

    async def update(self):
        if None not in self.inputs:
            results, before = calculate(*self.inputs), self.written
            self.written = results
            for node, result, last in zip(self.nodes, results, before, strict=True):
                if result != last:
                    await node.write_value(result)


class Handler:
    def __init__(self):
        self.places = {}

    def datachange_notification(self, node, value, _):
        valve, place = self.places[node.nodeid]
        valve.inputs[place] = value
        return valve


class PerChangeHandler(Handler):
    async def datachange_notification(self, node, value, data):
        await super().datachange_notification(node, value, data).update()


async def main(kind, source_url, server_url, count):
    server, valves = Server(), []
    await server.init()
    server.set_endpoint(server_url)
    ours = await server.register_namespace("urn:flowsoft")
    for number in range(int(count)):
        owner = await server.nodes.objects.add_object(ours, f"V{number}")
        nodes = [
            await owner.add_variable(f"ns={ours};s=V{number}.{tag}", tag, zero) for tag, zero in FIRST.items()
        ]
        valves.append(Valve(nodes))

    async with server, Client(source_url, timeout=60, watchdog_intervall=60) as client:
        theirs = await client.get_namespace_index("urn:dcs")
        handler, nodes = PerChangeHandler() if kind == "per-change" else Handler(), []
        for number, valve in enumerate(valves):
            for place, name in enumerate(INPUTS):
                nodes.append(client.get_node(f"ns={theirs};s=V{number}.{name}"))
                handler.places[nodes[-1].nodeid] = valve, place
        subscription = await client.create_subscription(250, handler)
        await subscription.subscribe_data_change(nodes, sampling_interval=250)
        loop = asyncio.get_running_loop()
        while True:
            await asyncio.sleep(1 - loop.time() % 1)
            for valve in valves if kind == "scan" else ():
                await valve.update()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
