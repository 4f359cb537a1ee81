"""Rewrites the table in docs/validation.md: python -m benchmarks.validation"""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.examples import EXAMPLES, calc_arguments, expected_flow
from tests.support.processes import flowsoft

PAGE = Path(__file__).parent.parent / "docs/validation.md"
_MARK = "<!-- published against computed -->"


def table(run):
    """`run` takes a flowsoft command's arguments, and gives back the ended process."""
    lines = ["| Example | Method | Published | Computed | Difference | Allowed | Choked |", "|---" * 7 + "|"]
    for example in EXAMPLES:
        with TemporaryDirectory() as folder:
            result = json.loads(run(*calc_arguments(example, Path(folder))).stdout)
        published, unit = expected_flow(example)
        cells = (
            f"`{example['id']}`",
            f"`{example['method']}`, {example['phase']}",
            f"{_figure(published)} {unit}",
            _figure(result["flow"]),
            f"{100 * (result['flow'] / published - 1):+.2f} %",
            f"{example['tolerance_pct']:g} %",
            "yes" if result["choked"] else "no",
        )
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def _figure(value):
    return f"{float(f'{value:.4g}'):,.10g}"


if __name__ == "__main__":
    before, _, after = PAGE.read_text(encoding="utf-8").split(_MARK)
    PAGE.write_text(f"{before}{_MARK}\n{table(flowsoft)}\n{_MARK}{after}", encoding="utf-8")
