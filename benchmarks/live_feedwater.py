"""Plays a plant's recording through an OPC UA server into `flowsoft run`, and compares Flow with its meter.

    python benchmarks/live_feedwater.py damadics_feedwater.csv

The file is actuator 3 of the DAMADICS benchmark, at 1 Hz, with the columns in COLUMNS. Each row is held until
its result has been read, so the figures do not depend on the machine. The exit status is 1 above TARGET.
"""

import argparse
import asyncio
import csv
import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent))

from benchmarks.running_service import RunningService, node
from tests.support.dcs import Dcs

TARGET = 2.5  # %
INPUTS = ("X_pct", "P1_kPa", "P2_kPa", "T_degC")
COLUMNS = (*INPUTS, "F_tph")
PLANT = """
cycle = "0.02 s"
source = {{ url = "{source}", security = "none" }}
server = {{ url = "opc.tcp://127.0.0.1:0" }}
web = {{ listen = "127.0.0.1:0" }}

[valves.Feedwater]
kv = 65.2
characteristic = "equal_percentage"
rangeability = 50
style = "globe"
fluid = "water"
flow_unit = "t/h"
position = {{ tag = "nsu=urn:dcs;s=X_pct", closed = 100, open = 0 }}
p1 = {{ tag = "nsu=urn:dcs;s=P1_kPa", unit = "kPaG" }}
p2 = {{ tag = "nsu=urn:dcs;s=P2_kPa", unit = "kPaG" }}
temperature = {{ tag = "nsu=urn:dcs;s=T_degC", unit = "degC" }}

# Its Cv is the tag Mark, which changes last and so tells that a row has passed through.
[valves.Mark]
characteristic = {{ travel = [0, 100], cv = [0, 100] }}
style = "globe"
fluid = "water"
mv = {{ tag = "nsu=urn:dcs;s=Mark" }}
p1 = "2 barA"
p2 = "1 barA"
temperature = "20 degC"
"""


def read_rows(path):
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = [{name: float(row[name]) for name in COLUMNS} for row in csv.DictReader(file)]
    except (OSError, KeyError, ValueError, TypeError) as error:
        sys.exit(f"{path}: needs numbers under {', '.join(COLUMNS)} ({error!r}).")
    return rows if len(rows) >= 180 else sys.exit(f"{path}: needs three minutes of rows or more.")


async def play(rows, folder):
    """Flow for each row; NaN where it is not Good."""
    flows = []
    async with Dcs(dict.fromkeys((*INPUTS, "Mark"), 0.0)) as dcs:
        with RunningService(folder, dcs.url, [], cycle=1) as service:
            plant = PLANT.format(source=dcs.url)
            service.config.write_text(plant, encoding="utf-8")
            service.start()
            client = await service.connect()
            results = [node(client, "Mark.Cv"), node(client, "Feedwater.Flow")]
            for number, row in enumerate(rows):
                mark = 10.0 + number % 80
                for name in INPUTS:
                    await dcs.set(name, row[name])
                await dcs.set("Mark", mark)
                async with asyncio.timeout(60):
                    while True:
                        seen, flow = await client.read_attributes(results)
                        if abs((seen.Value.Value or 0) - mark) < 0.5:
                            break
                        await asyncio.sleep(0.004)
                flows.append(flow.Value.Value if flow.StatusCode.is_good() else np.nan)
            await client.disconnect()
    return np.array(flows)


def error(flow, meter, seconds):
    """The mean absolute error of means over `seconds`, in % of the meter's reading."""
    whole = len(flow) // seconds * seconds
    flow, meter = (each[:whole].reshape(-1, seconds).mean(axis=1) for each in (flow, meter))
    return 100 * np.mean(np.abs(flow / meter - 1))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("recording", type=Path)
    rows = read_rows(parser.parse_args().recording)
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    started = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        flow = asyncio.run(play(rows, Path(folder)))
    speed = len(rows) / (time.monotonic() - started)
    meter = np.array([row["F_tph"] for row in rows])
    print(f"{len(rows)} rows at {speed:.0f} times real time; {np.isnan(flow).sum()} results were not Good.")
    # Kv 65.2 was fitted on the first two thirds, so the last third is the fair test.
    parts = {"Whole recording": slice(None), "Last third": slice(2 * len(rows) // 3, None)}
    for name, part in parts.items():
        second, minute = (error(flow[part], meter[part], seconds) for seconds in (1, 60))
        print(f"{name}: mean error {minute:.2f} % in one-minute means, {second:.1f} % in single samples")
    return 0 if all(error(flow[part], meter[part], 60) <= TARGET for part in parts.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
