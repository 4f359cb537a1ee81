"""A real `flowsoft run` under seeded faults, judged from outside. Without kinds, it runs them all.

python -m benchmarks.soak [--minutes 20] [--seed 1] [KIND ...]
"""

import argparse
import asyncio
import logging
import sys
import tempfile
from pathlib import Path

from benchmarks.soak.faults import KINDS
from benchmarks.soak.rounds import run


def main():
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Kinds: {', '.join(KINDS)}")
    parser.add_argument("kinds", nargs="*", metavar="KIND")
    parser.add_argument("--minutes", type=float, default=20, help="a round that has begun is finished")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--log", type=Path, help="keep the service's log in this file")
    parser.add_argument(
        "--release-1.0", dest="old", type=Path, metavar="FOLDER", help="run that checkout instead"
    )
    options = parser.parse_args()
    if unknown := [kind for kind in options.kinds if kind not in KINDS]:
        parser.error(f"there is no kind {unknown[0]}. Choose from: {', '.join(KINDS)}")
    if options.old and not (options.old / "flowsoft").is_dir():
        parser.error(f"{options.old} holds no flowsoft.")
    logging.disable(logging.CRITICAL)  # the peers' complaints about each fault
    with tempfile.TemporaryDirectory() as folder:
        kinds, seconds = options.kinds or list(KINDS), options.minutes * 60
        report = asyncio.run(
            run(Path(folder), kinds, seconds=seconds, seed=options.seed, release_1_0=options.old)
        )
        if options.log:
            options.log.write_bytes(Path(folder, "log.txt").read_bytes())
    print(*report.lines(), sep="\n")
    return bool(report.failures)


if __name__ == "__main__":
    sys.exit(main())
