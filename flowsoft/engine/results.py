"""What the engine gives back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowsoft.physics.arrays import Codes, Floats
from flowsoft.plant.outputs import Quality

# Values beside the published outputs, for displays and alarm messages. NaN where unknown; no quality.
WORKING = {
    "opening": "% open, as used",
    "p1": "kPa absolute",
    "p2": "kPa absolute",
    "temperature": "degC",
    "density": "kg/m3 at the inlet",
    "molar_mass": "kg/kmol",
    "vapor_pressure": "kPa absolute",
    "reference": "the reference meter, in the valve's flow unit",
    "onset_ratio": "Kc: cavitation starts where (P1 - P2) / (P1 - Pv) reaches it",
    "full_ratio": "FL squared: cavitation is full where the same ratio reaches it",
}


@dataclass
class Results:
    """Arrays shaped (time, valve).

    `values` holds each output but `reason` under its key, and the WORKING values. A Boolean is 0 or 1 and
    a state is its number. A Bad value is NaN, except that alarms and `total` keep what they held.
    `quality` holds a Quality for each of those outputs; a valve's own quality is that of its `flow`.
    """

    values: dict[str, Floats]
    quality: dict[str, Codes]
    reason: NDArray[np.uint64]  # 0 for none; `Engine.explain` gives the words

    def put(self, key: str, value: Floats, quality: Codes) -> None:
        """Every number passes here, so none that is not finite is Good, and none that is Bad has a value."""
        is_sound = np.isfinite(value) & (quality < Quality.BAD)
        if not is_sound.all():
            value, quality = (
                np.where(is_sound, value, np.nan),
                np.where(is_sound, quality, np.uint8(Quality.BAD)),
            )
        self.put_held(key, value, quality)

    def put_held(self, key: str, value: Floats, quality: Codes) -> None:
        self.values[key], self.quality[key] = value, quality
