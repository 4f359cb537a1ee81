import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowsoft.engine.lag import Response
from flowsoft.engine.memory import Memory
from flowsoft.engine.timing import StepTimer


def respond(time, signal, delay, lag, cuts=(), max_gap=10):
    response, clock = (
        Response(np.array(delay, float), np.array(lag, float), Memory(range(len(lag)))),
        StepTimer(max_gap, Memory()),
    )
    signal = np.broadcast_to(np.reshape(signal, (len(time), -1)), (len(time), len(delay))).astype(float)
    blocks = zip(np.split(np.asarray(time, float), cuts), np.split(signal, cuts), strict=True)
    return np.concatenate([response(rows, clock.advance(times)) for times, rows in blocks])


@pytest.mark.parametrize("step", [0.1, 1, 7])
def test_a_ramp_follows_the_textbook_response_at_any_sample_rate(step):
    time = np.arange(0, 100, step)
    late = np.maximum(time - 14, 0)
    expected = late - 5 * (1 - np.exp(-late / 5))
    assert respond(time, time, [14], [5])[:, 0] == pytest.approx(expected, abs=1e-9)


def test_a_delay_may_end_between_samples():
    assert respond([0, 1, 2, 3], [0, 10, 10, 10], [1.25], [0])[:, 0].tolist() == [0, 0, 7.5, 10]


def test_a_steady_signal_passes_exactly():
    assert set(respond(np.arange(50), np.full(50, 0.3), [2.5], [7]).ravel()) == {0.3}


def test_it_starts_again_after_a_gap_and_after_an_unknown_sample():
    out = respond([0, 1, 2, 50, 51, 52, 53], [1, 1, 1, 5, 5, np.nan, 9], [3], [20])[:, 0]
    np.testing.assert_array_equal(out, [1, 1, 1, 5, 5, np.nan, 9])


@given(st.integers(0, 10_000), st.sets(st.integers(1, 79)))
def test_blocks_give_what_a_plain_loop_over_the_rows_gives(seed, cuts):
    rng = np.random.default_rng(seed)
    time = np.cumsum(rng.choice([0.2, 1, 3, 30], 80, p=[0.3, 0.5, 0.17, 0.03]))
    signal = np.where(rng.random((80, 3)) < 0.04, np.nan, rng.random((80, 3)))
    delays, lags = [0, 0.7, 12], [4, 0, 60]
    expected = np.full(signal.shape, np.nan)
    for column, (delay, lag) in enumerate(zip(delays, lags, strict=True)):
        first = before = None
        for row in range(80):
            if np.isnan(signal[row, column]):
                first = None
                continue
            elapsed = time[row] - time[row - 1]
            first = row if first is None or elapsed > 10 else first
            out = late = np.interp(time[row] - delay, time[first : row + 1], signal[first : row + 1, column])
            if row > first and lag:
                slope = (late - before) / elapsed
                out += (expected[row - 1, column] - before + lag * slope) * np.exp(
                    -elapsed / lag
                ) - lag * slope
            expected[row, column], before = out, late
    np.testing.assert_allclose(respond(time, signal, delays, lags, sorted(cuts)), expected, atol=1e-10)
