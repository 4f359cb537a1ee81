"""The engine's results as the rows of the output file."""

import numpy as np
import polars as pl

from flowsoft.engine.engine import Engine
from flowsoft.engine.results import Results
from flowsoft.physics.arrays import Floats
from flowsoft.plant.outputs import OUTPUTS, Output, Quality

_COLUMNS = [output for output in OUTPUTS if output.key not in ("health", "reason")]


def result_rows(engine: Engine, results: Results) -> pl.DataFrame:
    """Every column but `time`: for each time in turn, one row for each valve."""
    times, count = results.reason.shape
    columns = np.tile(np.arange(count, dtype=np.uint32), times)
    return pl.DataFrame(
        {
            "valve": pl.Series([valve.name for valve in engine.valves]).gather(columns),
            **{output.key: _column(output, _shown(output, engine, results)) for output in _COLUMNS},
            "quality": pl.Series([each.word for each in Quality]).gather(results.quality["flow"].ravel()),
            "reason": _reasons(engine, results),
        }
    )


def _shown(output: Output, engine: Engine, results: Results) -> Floats:
    values = results.values[output.key]
    is_hidden = np.array([not output.applies(valve) for valve in engine.valves])
    if output.kind == "boolean":
        # A row has one quality, that of its flow, so a good row must not vouch for an alarm that is blind.
        is_blind = (results.quality[output.key] == Quality.BAD) & (results.quality["flow"] < Quality.BAD)
        is_hidden = is_hidden | (is_blind & (values == 0))
    return np.where(is_hidden, np.nan, values) if is_hidden.any() else values


def _column(output: Output, values: Floats) -> pl.Series:
    cells = pl.Series(values.ravel(), nan_to_null=True)
    if output.kind == "state":
        return pl.Series(output.states).gather(cells.cast(pl.UInt32))
    return cells.cast(pl.Boolean) if output.kind == "boolean" else cells


def _reasons(engine: Engine, results: Results) -> pl.Series:
    """Words are made once for each valve and cause."""
    count = len(engine.valves)
    cells = np.flatnonzero(results.reason)
    codes, code_index = np.unique(results.reason.ravel()[cells], return_inverse=True)
    pairs, pair_index = np.unique(code_index * count + cells % count, return_inverse=True)
    texts = [" ".join(engine.explain(pair % count, codes[pair // count]).split()) for pair in pairs.tolist()]
    index = np.zeros(results.reason.size, np.uint32)
    index[cells] = pair_index + 1
    return pl.Series([None, *texts], dtype=pl.String).gather(index)
