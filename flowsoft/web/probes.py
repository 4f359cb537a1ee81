"""/healthz, /readyz and /metrics. They need no login, so only `valve_metrics` names anything of the plant."""

import asyncio
from collections.abc import Callable, Iterator

import numpy as np
from aiohttp import web
from prometheus_client import CollectorRegistry, Counter, Histogram, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from flowsoft.catalogue import ALARM_KINDS
from flowsoft.frame import Link
from flowsoft.plant.outputs import FLOW, Quality
from flowsoft.web.process import process_metrics
from flowsoft.web.state import LiveState
from flowsoft.web.valve_metrics import valve_metrics

_CYCLE_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Probes(Collector):
    def __init__(self, state: LiveState, is_ua_listening: Callable[[], bool]) -> None:
        self._state, self._is_ua_listening = state, is_ua_listening
        self._bad_inputs = self._failed_writes = 0
        self._is_mqtt_connected: bool | None = None
        self._names_valves = state.config.web.valve_metrics  # as the listener was opened
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = CollectorRegistry()
        self._cycle_time = Histogram(
            "flowsoft_cycle_seconds", "Work in one cycle", buckets=_CYCLE_BUCKETS, registry=self._registry
        )
        self._overruns = Counter("flowsoft_overruns", "Cycles that ran late", registry=self._registry)
        self._registry.register(self)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/healthz", self._health),
            web.get("/readyz", self._readiness),
            web.get("/metrics", self._metrics),
        ]

    def observe_cycle(
        self,
        seconds: float,
        overran: bool,
        bad_inputs: int,
        failed_writes: int,
        is_mqtt_connected: bool | None = None,
    ) -> None:
        self._is_mqtt_connected = is_mqtt_connected
        self._cycle_time.observe(seconds)
        self._overruns.inc(overran)
        self._bad_inputs, self._failed_writes = bad_inputs, failed_writes

    def collect(self) -> Iterator[Metric]:
        frame, alarms = self._state.frame, self._state.alarms
        link = frame.link if frame else Link()
        unacknowledged = sum(not alarm.acknowledged for alarm in alarms)
        gauges = (
            ("cycle_running", "1 while the cycle runs", self._state.live_frame is not None),
            ("source_connected", "1 while the source is connected", link.connected),
            ("source_clock_skew_seconds", "How far the source's clock is ahead", link.clock_skew),
            ("bad_inputs", "Input signals that are Bad", self._bad_inputs),
            ("unacknowledged_alarms", "Alarms not acknowledged", unacknowledged),
            ("record_ok", "1 while totals and the journal are stored", not self._state.record.trouble),
            ("mqtt_connected", "1 while the MQTT broker is connected", self._is_mqtt_connected),
        )
        for name, meaning, value in gauges:
            if value is not None:
                yield GaugeMetricFamily(f"flowsoft_{name}", meaning, value)
        yield CounterMetricFamily("flowsoft_source_reconnects", "Sessions after the first", link.reconnects)
        yield CounterMetricFamily("flowsoft_failed_writes", "Write-backs that failed", self._failed_writes)

        active = GaugeMetricFamily("flowsoft_active_alarms", "Active alarms, shelved too", labels=["kind"])
        for kind in ALARM_KINDS:
            active.add_metric([kind], sum(alarm.active and alarm.kind == kind for alarm in alarms))
        yield active
        valves = GaugeMetricFamily("flowsoft_valves", "Valves by the quality of Flow", labels=["quality"])
        for quality in Quality:
            count = np.count_nonzero(frame.results.quality[FLOW] == quality) if frame else 0
            valves.add_metric([quality.word], int(count))
        yield valves
        yield from process_metrics()

    async def _health(self, _: web.Request) -> web.Response:
        if self._state.live_frame is None:
            return web.Response(status=503, text="the cycle is not running\n")
        if not self._is_ua_listening():
            return web.Response(status=503, text="the OPC UA server is not listening\n")
        return web.Response(text="ok\n")

    async def _readiness(self, request: web.Request) -> web.Response:
        frame = self._state.live_frame
        if frame is not None and frame.link.why_lost is not None:
            return web.Response(status=503, text="the source is lost\n")
        return await self._health(request)

    async def _metrics(self, request: web.Request) -> web.Response:
        try:
            encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        except (ValueError, TypeError):
            encode, content_type = choose_encoder("")
        parts = []
        if self._names_valves and (frame := self._state.live_frame):
            for gauge in valve_metrics(frame):
                parts.append(gauge.encode())
                await asyncio.sleep(0)  # the cycle gets its turn
        parts.append(encode(self._registry))
        return web.Response(body=b"".join(parts), headers={"Content-Type": content_type})
