"""Metrics of the process itself, under Prometheus's usual names. Its own collector knows only Linux."""

import asyncio
import sys
import time
from collections.abc import Iterator

import psutil
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric


def process_metrics() -> Iterator[Metric]:
    process = psutil.Process()
    handles = process.num_handles() if sys.platform == "win32" else process.num_fds()
    yield CounterMetricFamily("process_cpu_seconds", "User and system CPU time", time.process_time())
    yield GaugeMetricFamily("process_resident_memory_bytes", "Resident memory", process.memory_info().rss)
    yield GaugeMetricFamily("process_open_fds", "Open files and sockets; on Windows, handles", handles)
    yield GaugeMetricFamily("flowsoft_asyncio_tasks", "Tasks of the event loop", len(asyncio.all_tasks()))
