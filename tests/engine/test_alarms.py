import numpy as np
import pytest

from flowsoft.engine.monitors.cavitation import CAVITATION
from flowsoft.plant.inputs import SignalState
from tests.support.plant import Rig

# Outlet pressures. The default level, developed, starts at 470 kPaA, and its deadband ends at 482.6.
CALM, IN_DEADBAND, CAVITATING, FLASHING = 1000, 480, 400, 50


def pattern(rig, key="cavitation_alarm"):
    return "".join("#" if value else "." for value in rig[key])


def alarming(**changes):
    rig = Rig(**changes)(11, p2=CAVITATING)
    assert rig["cavitation_alarm"][-1]
    return rig


def test_delays():
    rig = Rig(alarm={"on_delay": "3 s", "off_delay": "2 s"})
    assert pattern(rig(p2=[CAVITATING] * 3 + [CALM] + [CAVITATING] * 5 + [CALM] * 4)) == ".......####.."


def test_within_the_deadband_an_alarm_neither_comes_nor_goes():
    assert "#" not in pattern(Rig()(30, p2=IN_DEADBAND))
    assert "." not in pattern(alarming()(30, p2=IN_DEADBAND))


@pytest.mark.parametrize(
    ("level", "expected"), [("incipient", ".###"), ("developed", "..##"), ("full", "...#")]
)
def test_levels(level, expected):
    assert pattern(Rig(alarm={"level": level, "on_delay": "0 s"})(p2=[600, 490, 400, 200])) == expected


@pytest.mark.parametrize("p2", [CAVITATING, FLASHING])
def test_a_shut_valve_never_alarms(p2):
    rig = Rig(leakage=1)(30, mv=0, p2=p2)
    assert "#" not in pattern(rig) + pattern(rig, "flashing_alarm")
    assert pattern(alarming()(mv=0, p2=p2)) == "."


def test_flashing_takes_over_from_cavitation():
    rig = alarming()(25, p2=FLASHING)
    assert pattern(rig, "flashing_alarm") == "." * 10 + "#" * 15
    assert pattern(rig) == "#" * 20 + "." * 5


def test_a_bad_input_holds_the_alarm_with_bad_quality():
    held = alarming()(30, p2=CALM, states={"p1": SignalState.BAD})
    assert (set(pattern(held)), set(held.quality("cavitation_alarm"))) == ({"#"}, {"B"})
    assert "#" not in pattern(Rig()(30, p2=CAVITATING, states={"mv": SignalState.BAD}))


def test_a_delay_starts_again_after_a_gap():
    assert "#" not in pattern(Rig()(time=[*range(9), *range(100, 109)], p2=CAVITATING))


def test_suppression_needs_a_good_tag():
    rig = Rig(alarm={"on_delay": "0 s", "suppress": {"tag": "ns=2;s=running", "when": False}})
    rig(p2=CAVITATING, running=[0, 1, 0, 0], states={"running": [0, 0, 0, SignalState.BAD]})
    assert pattern(rig) == ".#.#"


def activations(rig, p2):
    """In the hour, and in its worst minute."""
    comes = np.diff(rig(p2=p2)["cavitation_alarm"], prepend=0) > 0
    return int(comes.sum()), int(np.convolve(comes, np.ones(60)).max())


def test_noise_on_the_threshold_does_not_chatter():
    """docs/alarms.md quotes these counts."""
    p2 = np.random.default_rng(0).normal(470, 10, 3600)
    bare = Rig(alarm={"on_delay": "0 s", "off_delay": "0 s", "deadband": 0})
    crossings = int((np.diff(1 * (p2 <= 470), prepend=0) > 0).sum())
    assert activations(bare, p2) == (crossings, 21)
    assert crossings == 905
    assert activations(Rig(), p2) == (1, 1)


@pytest.mark.parametrize("noise", [1, 5, 15, 50])
@pytest.mark.parametrize("smoothing", [1, 5, 20])
def test_nor_does_noise_of_another_size_or_colour(noise, smoothing):
    white = np.random.default_rng(noise).normal(0, noise, 3600)
    in_the_hour, in_a_minute = activations(
        Rig(), 470 + np.convolve(white, np.ones(smoothing) / smoothing**0.5, "same")
    )
    assert in_the_hour > 0
    assert in_a_minute < 3


def test_the_remedy_in_the_message_does_end_the_alarm():
    rig = alarming()
    message = CAVITATION.message(rig.engine.assets[0], rig.results.item(-1, 0))
    assert message.startswith(
        "developed cavitation, sigma 1.43 at P1 1100 and P2 400.0 kPaA. Raise P2 by 100 kPa"
    )
    assert pattern(rig(11, p2=CAVITATING + 100))[-1] == "."
