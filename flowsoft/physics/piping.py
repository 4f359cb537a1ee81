"""What a flow loses in a pipe, and how a gas passes a pipe or a restriction. Pressures are absolute."""

import math

import numpy as np

from flowsoft.physics.arrays import Floats, floats

_LAMINAR, _TURBULENT = 2000.0, 4000.0  # Reynolds numbers
_TWO_LOG10 = 2 / math.log(10)
# Once a gas chokes, any lower pressure passes the same flow. This slope stands for that vertical line, so
# that pressure stays a function of flow. It adds at most 0.01 % to the flow.
_STEEP = 1e4


def friction_factor(reynolds: Floats, relative_roughness: Floats) -> Floats:
    """Darcy's f: 64 / Re up to Re = 2000, Colebrook's from 4000, and a straight line between.

    Colebrook: 1 / sqrt(f) = -2 log10(e / (3.7 D) + 2.51 / (Re sqrt(f)))

    >>> round(float(friction_factor(1e5, 1e-4)), 4)  # as on Moody's chart
    0.0185
    """
    rough, smooth = relative_roughness / 3.7, 2.51 * _TWO_LOG10 / np.maximum(reynolds, _TURBULENT)
    root = -np.log(rough + 8 * smooth)  # 1 / sqrt(f), over _TWO_LOG10
    inside = rough + smooth * root
    root = root - (root + np.log(inside)) * inside / (inside + smooth)  # one step of Newton's is within 0.1 %
    turbulent = _TWO_LOG10**-2 / (root * root)
    if np.all(reynolds >= _TURBULENT):
        return floats(turbulent)
    laminar = 64 / np.clip(reynolds, 1e-30, _LAMINAR)
    share = np.clip((reynolds - _LAMINAR) / (_TURBULENT - _LAMINAR), 0, 1)
    return floats(share * turbulent + (1 - share) * laminar)


def _subsonic(level: Floats) -> Floats:
    """The r >= 1 for which r - ln r = `level`, which is at least 1."""
    r = level + np.log(level + np.sqrt(2 * (level - 1)))
    for _ in range(2):  # Newton's method
        r = r - (r - np.log(r) - level) * r / np.maximum(r - 1, 1e-6)
    return floats(r)


def pipe_inlet(outlet: Floats, sonic: Floats, resistance: Floats) -> Floats:
    """For a gas at one temperature: P1^2 - P2^2 = P*^2 (f L / D + k + 2 ln(P1 / P2)).

    `sonic` is P* = (W / A) sqrt(P / rho), below which the pipe's end does not fall: there it chokes.
    """
    r = np.maximum(outlet / sonic, 1) ** 2
    return sonic * np.sqrt(_subsonic(r - np.log(r) + resistance))


def pipe_outlet(inlet: Floats, sonic: Floats, resistance: Floats) -> Floats:
    """The inverse of `pipe_inlet`; 0 for more flow than the pipe can pass."""
    r = np.maximum(inlet / sonic, 1) ** 2
    level = r - np.log(r) - resistance
    outlet = np.minimum(sonic * np.sqrt(_subsonic(np.maximum(level, 1))), inlet)
    return floats(outlet * (1 - np.clip(_STEEP * (1 - level) / resistance, 0, 1)))


def restriction_inlet(outlet: Floats, load: Floats, choking: Floats) -> Floats:
    """The valve equation of a gas: `load` = P1 Y sqrt(x), with Y = 1 - x / (3 `choking`) until x is that.

    `load` is (W / Av) sqrt(P / rho), and x is (P1 - P2) / P1.
    """
    q, highest = load / np.maximum(outlet, 1e-9), np.sqrt(choking)
    root = np.minimum(2 * q / (1 + np.sqrt(1 + 4 * q**2)), highest)  # of x, if Y were 1
    for _ in range(3):  # Newton's method
        miss = root * (1 - root**2 / (3 * choking)) - q * (1 - root**2)
        root = np.minimum(root - miss / (1 - root**2 / choking + 2 * q * root), highest)
    return floats(np.maximum(outlet / (1 - root**2), 1.5 * load / highest))


def restriction_outlet(inlet: Floats, load: Floats, choking: Floats) -> Floats:
    """The inverse of `restriction_inlet`; 0 for more flow than the restriction can pass."""
    share = 1.5 * load / (inlet * np.sqrt(choking))  # of the choked flow
    x = choking * (2 * np.sin(np.arcsin(np.minimum(share, 1)) / 3)) ** 2
    return floats(inlet * (1 - x) * (1 - np.clip(_STEEP * (share - 1), 0, 1)))
