"""Reasons are codes, which are cheap to compute and compare. These give their words on demand."""

from collections.abc import Mapping, Sequence

import numpy as np

from flowsoft.engine.results import Results
from flowsoft.physics.arrays import Codes, Indexes
from flowsoft.plant.asset import Asset
from flowsoft.plant.reasons import Reason


def explain(asset: Asset, reasons: Mapping[Reason, Codes], cell: int) -> str:
    """For one cell of the flattened arrays."""
    clauses = (reason.text(asset, code) for reason, codes in reasons.items() if (code := codes.item(cell)))
    return "; ".join(dict.fromkeys(clauses))


def explain_all(assets: Sequence[Asset], results: Results) -> tuple[list[str], Indexes]:
    """The distinct texts, of which the first is empty, and which of them each cell has."""
    cells = np.flatnonzero(np.any(list(results.reasons.values()), axis=0))
    case, examples = cells % len(assets), cells
    for codes in results.reasons.values():  # each splits the cases further, so their number has no limit
        pairs = np.ravel_multi_index((case, codes.take(cells)), (results.flow.size, 256))
        _, examples, case = np.unique(pairs, return_index=True, return_inverse=True)
    texts = [explain(assets[cell % len(assets)], results.reasons, cell) for cell in cells[examples].tolist()]
    index = np.zeros(results.flow.shape, np.intp)
    index.put(cells, case + 1)
    return ["", *texts], index
