"""Reading, computing and writing, each a block ahead of the next."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from queue import Full, Queue
from typing import BinaryIO

import numpy as np
import polars as pl

from flowsoft.config.valve import Valve
from flowsoft.engine.readings import Readings
from flowsoft.history.reader import History
from flowsoft.history.replay.formats import Block, Format, Piece
from flowsoft.history.replay.group import Group, Outcome
from flowsoft.history.replay.trend import TrendKeeper
from flowsoft.history.replay.workers import Workers

BLOCK_CELLS = 100_000  # times by valves
_POINTS_IN_A_REPORT = 60_000


@dataclass
class Replay:
    history: History
    outcomes: list[Outcome]
    times: int = 0
    gaps: int = 0
    gap_time: float = 0.0  # s


def run_replay(
    history: History,
    valves: Sequence[Valve],
    file: BinaryIO,
    file_format: Format,
    workers: Workers,
    *,
    with_trends: bool = False,
    on_progress: Callable[[float], object] = lambda _: None,
    block_cells: int = BLOCK_CELLS,
) -> Replay:
    points = int(np.clip(_POINTS_IN_A_REPORT // len(valves), 100, 4000))
    edges = np.linspace(0, len(valves), min(workers.groups, len(valves)) + 1).astype(int)
    groups = [
        Group(
            valves[start:end],
            history.max_gap,
            file_format,
            TrendKeeper(points, history.step or 1.0) if with_trends else None,
        )
        for start, end in pairwise(edges)
    ]
    column_of = {signal: column for column, signal in enumerate(history.signals)}
    columns = [[column_of[signal] for signal in group.engine.signals] for group in groups]
    done = Replay(history, [])

    def blocks() -> Iterator[Block]:
        running: list[Future[tuple[Group, Piece]]] = []
        times, last = 0, 0.0
        for readings in history.blocks(max(block_cells // len(valves), 1)):
            stamps = file_format.times(history.stamps(readings.time))
            shares = [_share(readings, own) for own in columns]
            finished = times, collect(running)
            running = [
                workers.executor.submit(_step, group, share, stamps, len(groups) == 1, workers.scratch)
                for group, share in zip(groups, shares, strict=True)
            ]
            if times:
                yield finished
                on_progress(last / history.duration)
            steps = np.diff(readings.time, prepend=last)
            times, last = len(stamps), readings.time[-1]
            done.times += times
            done.gaps += int(np.count_nonzero(steps > history.max_gap))
            done.gap_time += float(steps[steps > history.max_gap].sum())
        yield times, collect(running)

    def collect(running: list[Future[tuple[Group, Piece]]]) -> list[Piece]:
        pieces = []
        for index, future in enumerate(running):
            groups[index], piece = future.result()
            pieces.append(piece)
        return pieces

    on_progress(0.0)
    _write_beside(blocks(), lambda queued: file_format.write(queued, file))
    on_progress(1.0)
    done.outcomes = [outcome for group in groups for outcome in group.finish()]
    return done


def _step(
    group: Group, readings: Readings, times: pl.Series, is_only_group: bool, scratch: Path | None
) -> tuple[Group, Piece]:
    """In a worker. The group goes back too, since it holds the state for the next block."""
    piece = group.step(readings, times, is_only_group)
    return group, piece.park(scratch) if scratch and piece.text else piece


def _share(readings: Readings, columns: list[int]) -> Readings:
    if columns == list(range(readings.values.shape[1])):
        return readings
    return Readings(readings.time, readings.values[:, columns], readings.states[:, columns])


def _write_beside(blocks: Iterator[Block], write: Callable[[Iterator[Block]], None]) -> None:
    """`write` runs in a thread of its own, so errors and Ctrl-C never have to pass through it."""
    queue: Queue[Block | None] = Queue(1)
    with ThreadPoolExecutor(1) as thread:
        writing = thread.submit(write, iter(queue.get, None))

        def put(block: Block | None) -> None:
            while not writing.done():
                with suppress(Full):
                    return queue.put(block, timeout=0.1)
            return None

        try:
            for block in blocks:
                put(block)
                if writing.done():
                    break
        finally:
            put(None)
        writing.result()
