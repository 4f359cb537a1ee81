"""A valve to calculate with, described by the keys of the configuration."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowsoft.api.answers import Result, Sizing
from flowsoft.config.fluid import BUILT_IN
from flowsoft.config.inputs import Role
from flowsoft.config.load import FileEntry, load_config
from flowsoft.config.point import PointReader, Quantity
from flowsoft.config.problems import Problems
from flowsoft.config.resolve import resolve_valve
from flowsoft.config.valve import Valve
from flowsoft.engine.sizing import size
from flowsoft.engine.steady import Steady


def _as_in_toml(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_in_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_as_in_toml(item) for item in value] if isinstance(value, list | tuple) else value


def _with_inputs(keys: dict[str, Any]) -> dict[str, Any]:
    """Stand-ins for the tags that a file would name. `calc` supplies their values."""
    inputs = {} if "position" in keys else {"mv": {"column": "mv"}}
    for role in ("p1", "p2"):
        if len({"p1", "p2", "dp"} & (keys | inputs).keys()) < 2:
            inputs[role] = {"column": role, "unit": "kPaA"}
    if keys.get("fluid") != "steam":
        inputs["temperature"] = {"column": "temperature", "unit": "K"}
    for role in ("mv", "position"):
        if isinstance(keys.get(role), dict):
            keys[role] = {"column": role, **keys[role]}
    return inputs | keys


class ControlValve:
    """Takes a valve's keys as in the configuration, and `atmosphere`. Raises InputError for a mistake.

    >>> valve = ControlValve(kv=165, characteristic="linear", rangeability=50, fl=0.9, fluid="water")
    >>> round(valve.calc(mv=100, p1="680 kPaA", p2="220 kPaA", temperature="90 degC").flow)  # m3/h
    360
    """

    def __init__(self, **keys: Any) -> None:
        problems, keys = Problems(""), _as_in_toml(keys)
        site, _ = problems.salvage(FileEntry, {key: keys.pop(key) for key in {"atmosphere"} & keys.keys()})
        valve = resolve_valve("valve", _with_inputs(keys), BUILT_IN, site.atmosphere, problems)
        problems.raise_any()
        assert valve is not None
        self._valve, self._atmosphere = valve, site.atmosphere

    @classmethod
    def _of(cls, valve: Valve, atmosphere: float) -> "ControlValve":
        made = cls.__new__(cls)
        made._valve, made._atmosphere = valve, atmosphere
        return made

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The values that were not given, and were assumed."""
        return self._valve.assumptions

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._valve.warnings

    def calc(
        self,
        *,
        mv: ArrayLike | None = None,
        position: ArrayLike | None = None,
        p1: Quantity | None = None,
        p2: Quantity | None = None,
        dp: Quantity | None = None,
        temperature: Quantity | None = None,
        density: Quantity | None = None,
        molar_mass: ArrayLike | None = None,
    ) -> Result:
        """The flow. Arrays broadcast against each other, and a point that fails is Bad on its own."""
        typed: dict[Role, object] = {"mv": mv, "position": position, "p1": p1, "p2": p2, "dp": dp}
        typed |= {"temperature": temperature, "density": density, "molar_mass": molar_mass}
        point = PointReader(self._valve, self._atmosphere).for_flow(typed)
        return Result._of(Steady(self._valve, point)(point), self._valve.flow_unit.name)

    def size(
        self,
        flow: Quantity,
        *,
        mv: ArrayLike | None = None,
        position: ArrayLike | None = None,
        p1: Quantity | None = None,
        p2: Quantity | None = None,
        dp: Quantity | None = None,
        temperature: Quantity | None = None,
        density: Quantity | None = None,
        molar_mass: ArrayLike | None = None,
    ) -> Sizing:
        """The Cv and the opening that give `flow`; with `mv` in place of `p2`, the drop."""
        typed: dict[Role, object] = {"mv": mv, "position": position, "p1": p1, "p2": p2, "dp": dp}
        typed |= {"temperature": temperature, "density": density, "molar_mass": molar_mass}
        wanted, unit, point = PointReader(self._valve, self._atmosphere).for_sizing(flow, typed)
        return Sizing._of(size(self._valve, wanted, unit, point), unit.name)


def load_valves(path: str | os.PathLike[str]) -> dict[str, ControlValve]:
    """The valves of a configuration file, by name."""
    config = load_config(Path(path))
    return {valve.name: ControlValve._of(valve, config.atmosphere) for valve in config.valves}
