"""A costly function of two variables, stood in for by quadratic patches that are made when first needed."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from flowsoft.physics.arrays import floats

_TOLERANCE = 2e-4
_MOST_HALVINGS = 4
_KEPT = 20_000  # patches, and as many nodes: some 30 MB at most
_NODES, _CHECKS = (0.0, 0.5, 1.0), (0.25, 0.75)
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))

Patch = list[list[float]]  # for each output, its nine coefficients


def _on_patch(patch: Patch, u: float, v: float) -> list[float]:
    return [
        a + v * (b + v * c) + u * (d + v * (e + v * f) + u * (g + v * (h + v * i)))
        for a, b, c, d, e, f, g, h, i in patch
    ]


class Surface:
    """Each unit square is halved until its patches meet the function at four more points, within 2e-4.

    Where that never happens, the function itself answers. The squares are fixed, so no result depends on
    what was asked before. An output that is NaN all over a patch is NaN.
    """

    def __init__(self, function: Callable[[float, float], Sequence[float]]) -> None:
        self._function = function
        self._node = lru_cache(_KEPT)(function)
        self._patch = lru_cache(_KEPT)(self._fit)

    def __call__(self, x: float, y: float) -> Sequence[float]:
        for halvings in range(_MOST_HALVINGS + 1):
            scale = 1 << halvings
            column, row = math.floor(x * scale), math.floor(y * scale)
            if patch := self._patch(scale, column, row):
                return _on_patch(patch, x * scale - column, y * scale - row)
        return self._function(x, y)

    def _fit(self, scale: int, column: int, row: int) -> Patch | None:
        def exact(u: float, v: float) -> Sequence[float]:
            return self._node((column + u) / scale, (row + v) / scale)

        nodes = floats([[exact(u, v) for v in _NODES] for u in _NODES])
        if (np.isnan(nodes) != np.isnan(nodes[0, 0])).any():
            return None
        patch: Patch = np.einsum("iu,jv,uvk->kij", _TO_POWERS, _TO_POWERS, nodes).reshape(-1, 9).tolist()
        fits = all(
            np.allclose(_on_patch(patch, u, v), exact(u, v), rtol=0, atol=_TOLERANCE, equal_nan=True)
            for u in _CHECKS
            for v in _CHECKS
        )
        return patch if fits else None
