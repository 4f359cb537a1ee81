"""What an engineer would write in place of `flowsoft replay`: a row loop over `fluids` and `seuif97`.

python benchmarks/replay_row_loop.py HISTORY.csv OUT.csv
"""

import csv
import sys
from datetime import datetime
from pathlib import Path

import seuif97
from fluids.control_valve import size_control_valve_l

RATED_KV, RANGEABILITY, FL, KC = 40.0, 50.0, 0.9, 0.65
DELAY, MAX_GAP = 10.0, 10.0  # s
HEADINGS = "time flow mass_flow cv sigma cavitation_margin regime choked cavitation_alarm total"


def solve(mv, p1, p2, celsius):
    """Pressures in Pa absolute."""
    kv = RATED_KV * RANGEABILITY ** (mv / 100 - 1)
    vapor = seuif97.tx2p(celsius, 0.0) * 1e6
    density = 1 / seuif97.pt2v(p1 / 1e6, celsius)
    # In turbulent flow Kv is proportional to flow, so one sizing for 1 m3/s replaces a root search.
    sized = size_control_valve_l(
        density, vapor, 22.064e6, 3e-4, p1, p2, 1.0, FL=FL, allow_laminar=False, full_output=True
    )
    flow = 3600 * kv / sized["Kv"]
    ratio = (p1 - p2) / (p1 - vapor)
    if p2 < vapor:
        regime = "flashing"
    elif ratio >= FL**2:
        regime = "full"
    elif ratio >= 1.05 * KC:
        regime = "developed"
    else:
        regime = "incipient" if ratio >= KC else "normal"
    margin = (KC * (p1 - vapor) - (p1 - p2)) / 1e3
    return flow, flow * density, kv / 0.865, 1 / ratio, margin, regime, sized["choked"]


def main(history, output):
    total, alarm, last, agreed_at = 0.0, False, None, None
    with (
        history.open(newline="", encoding="utf-8") as source,
        output.open("w", newline="", encoding="utf-8") as target,
    ):
        rows, writer = csv.reader(source), csv.writer(target)
        next(rows)
        writer.writerow(HEADINGS.split())
        for stamp, mv, p1, p2, celsius in rows:
            now = datetime.fromisoformat(stamp)
            try:
                result = solve(float(mv), float(p1) * 1e3, float(p2) * 1e3, float(celsius))
            except (ValueError, ZeroDivisionError):
                writer.writerow([stamp])
                last = None
                continue
            if last and (step := (now - last[0]).total_seconds()) <= MAX_GAP:
                total += last[1] * step / 3600
            last = now, result[0]
            if agreed_at is None or alarm == (result[5] in ("developed", "full")):
                agreed_at = now
            elif (now - agreed_at).total_seconds() > DELAY:
                alarm = not alarm
            writer.writerow((stamp, *result, alarm, total))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
