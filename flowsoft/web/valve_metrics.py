"""The gauges of each valve and group. Their names follow from the catalogue."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from flowsoft.catalogue import OUTPUTS
from flowsoft.frame import Frame
from flowsoft.physics.arrays import Codes, Floats
from flowsoft.plant.group import Group
from flowsoft.plant.outputs import FLOW, QUALITY, Output, Quality


class _Gauge(Collector):
    """One output, so that it can be encoded apart from the rest."""

    def __init__(self, frame: Frame, output: Output, values: Floats | Codes, is_known: list[bool]) -> None:
        states = "".join(f", {number} {word}" for number, word in enumerate(output.states))
        labels = ["area", "valve", "kind", "unit"]
        self._family = GaugeMetricFamily(
            f"flowsoft_valve_{output.key}", output.meaning + states, labels=labels
        )
        for asset, value, is_shown in zip(frame.assets, values.tolist(), is_known, strict=True):
            if is_shown and output.applies(asset):
                kind = "group" if isinstance(asset, Group) else "valve"
                self._family.add_metric([asset.area, asset.name, kind, output.unit(asset)], value)

    def collect(self) -> Iterator[Metric]:
        yield self._family


def valve_metrics(frame: Frame) -> Iterator[Collector]:
    """What is Bad is absent, even a total that is held: a gauge cannot carry its quality."""
    results = frame.results
    yield _Gauge(frame, QUALITY, results.quality[FLOW], [True] * len(frame.assets))
    for output in OUTPUTS:
        if output.kind != "text" and output in results.quality:
            yield _Gauge(
                frame, output, results.value(output), (results.quality[output] < Quality.BAD).tolist()
            )
