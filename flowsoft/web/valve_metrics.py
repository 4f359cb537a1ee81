"""The gauges of each valve and group. Their names follow from the catalogue.

This text is valid in both of Prometheus's formats. Its library would take a second for 2,000 valves.
"""

from collections.abc import Iterator

import numpy as np

from flowsoft.catalogue import OUTPUTS
from flowsoft.frame import Frame
from flowsoft.physics.arrays import Codes, Floats
from flowsoft.plant.asset import Asset
from flowsoft.plant.group import Group
from flowsoft.plant.outputs import FLOW, QUALITY, Output, Quality


def valve_metrics(frame: Frame) -> Iterator[str]:
    """One gauge at a time. What is Bad is absent, even a total that is held: a gauge has no quality."""
    results, labels = frame.results, list(map(_labels, frame.assets))

    def gauge(output: Output, values: Floats | Codes, shown: list[int]) -> str:
        name = f"flowsoft_valve_{output.key}"
        states = "".join(f", {number} {word}" for number, word in enumerate(output.states))
        lines = [f"# HELP {name} {_escaped(output.meaning)}{states}\n# TYPE {name} gauge\n"]
        for index in shown:
            if output.applies(asset := frame.assets[index]):
                unit = _escaped(output.unit(asset))
                lines.append(f'{name}{{{labels[index]},unit="{unit}"}} {values.item(index)}\n')
        return "".join(lines)

    yield gauge(QUALITY, results.quality[FLOW], list(range(len(labels))))
    for output in OUTPUTS:
        if output.kind != "text" and output in results.quality:
            known = np.flatnonzero(results.quality[output] < Quality.BAD)
            yield gauge(output, results.value(output), known.tolist())


def _labels(asset: Asset) -> str:
    kind = "group" if isinstance(asset, Group) else "valve"
    return f'area="{_escaped(asset.area)}",valve="{_escaped(asset.name)}",kind="{kind}"'


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
