"""A small site with an eventful history: cavitation, flashing, Bad readings, a shut valve and a gap."""

import numpy as np
import polars as pl

SITE = """
[templates.usual]
cv = 44
style = "globe"
characteristic = "equal_percentage"
mv = { tag = "ns=2;s=MV" }
p1 = { tag = "ns=2;s=P1", unit = "kPaA" }
p2 = { tag = "ns=2;s=P2", unit = "kPaA" }
temperature = { tag = "ns=2;s=T", unit = "degC" }

[valves.Water]
template = "usual"
area = "Boiler"
fluid = "water"
reference = { tag = "ns=2;s=F", unit = "m3/h" }

[valves.Air]
template = "usual"
fluid = "air"

[valves.Oil]
template = "usual"
fluid = { phase = "liquid", density = "850 kg/m3" }
flow_unit = "t/h"

[valves.Steam]
template = "usual"
area = "Boiler"
fluid = "steam"
temperature = "250 degC"

[valves.Fixed]
cv = 10
style = "globe"
characteristic = "linear"
fluid = "water"
mv = 50
p1 = "300 kPaA"
p2 = "200 kPaA"
temperature = "20 degC"
"""
START = np.datetime64("2024-03-25T10:00:00", "ms")


def site_history():
    """Seconds from the start, and the table. NaN stands for a Bad reading."""
    random = np.random.default_rng(7)
    row = np.arange(400)
    seconds = row + 3600 * (row >= 225)
    mv = np.where((row > 330) & (row < 345), 0, 60 + 20 * np.sin(row / 30))
    p1 = 680 + random.normal(0, 3, 400)
    p1[[50, 51, 130, 399]] = np.nan
    p2 = np.select([row < 100, row < 160, row < 220, row < 260, row < 300], [500, 200, 500, 200, 40], 500.0)
    columns = {
        "MV": mv,
        "P1": p1,
        "P2": p2 + random.normal(0, 3, 400),
        "T": 90 + row / 100,
        "F": 10 + row / 50,
    }
    return seconds, pl.DataFrame({"time": START + seconds * 1000, **columns})


def save_site(folder):
    (folder / "plant.toml").write_text(SITE, encoding="utf-8")
    site_history()[1].write_csv(folder / "history.csv")
    return folder / "plant.toml", folder / "history.csv"
