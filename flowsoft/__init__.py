"""A soft flowmeter. The names here are the Python API; every module below is private."""

from importlib import import_module
from typing import TYPE_CHECKING

from flowsoft.errors import FlowsoftError, InputError

__all__ = [
    "ControlValve",
    "FlowsoftError",
    "InputError",
    "Result",
    "Sizing",
    "load_valves",
    "rate_conductance",
    "rate_effective_area",
    "rate_kv",
]

if TYPE_CHECKING:
    from flowsoft.api.answers import Result, Sizing
    from flowsoft.api.rating import rate_conductance, rate_effective_area, rate_kv
    from flowsoft.api.valve import ControlValve, load_valves
else:

    def __getattr__(name: str) -> object:
        """On first use, so that `flowsoft --help` does not wait for NumPy."""
        if name in __all__:
            for module in ("answers", "rating", "valve"):
                if found := vars(import_module(f"flowsoft.api.{module}")).get(name):
                    return found
        raise AttributeError(f"module 'flowsoft' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
