"""A valve while its keys are checked against each other."""

from dataclasses import dataclass, field

from flowsoft.config.problems import Problems
from flowsoft.config.valve_entry import ValveEntry


@dataclass
class Draft:
    entry: ValveEntry
    faulty: set[str]  # keys that were reported already, and so must not be reported as missing too
    problems: Problems
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def typed(self, *keys: str) -> list[str]:
        """Those of the keys that the user wrote, well or badly."""
        return [key for key in keys if key in self.faulty or key in self.entry.model_fields_set]

    def require(self, key: str, cure: str, *alternatives: str) -> None:
        if not self.typed(key, *alternatives):
            self.problems.add(f"is missing. {cure}", key)
