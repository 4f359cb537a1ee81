"""Liquid flow that is not turbulent, by IEC 60534-2-1: Q = 0.1 FR C sqrt(dP / G).

FR depends on the Reynolds number, which depends on Q. As printed, the equations have no root in some bands
and several in others, and their flow can fall as the valve opens. docs/equations.md sets out the bridges
that make it continuous and rising; away from them the result is the standard's own.
"""

from typing import NamedTuple

import numpy as np

from flowsoft.physics.arrays import UNKNOWN, Codes, Floats, floats, known_or
from flowsoft.physics.constants import KV_PER_CV, MM
from flowsoft.physics.doubt import NO_DOUBT, Doubt, doubt_where, gravest
from flowsoft.physics.methods.method import Trim

N2 = 0.0016
_TURBULENT = 10_000
_FULL_SIZE_TRIM = 0.01384  # rated Kv / d^2
# Without a diameter or Fd there is no FR. Below this Reynolds number, leaving it out costs about 10 %.
_PLAINLY_NOT_TURBULENT = 4_000
_TYPICAL_FD, _TYPICAL_FL = 0.46, 0.9  # of a globe valve; they only serve that warning


class NonTurbulent(NamedTuple):
    flow: Floats  # m3/h; an upper limit on the turbulent flow, and NaN where there is none
    reynolds_per_flow: Floats
    fr: Floats
    doubt: Codes


def non_turbulent(trim: Trim, viscosity: Floats, flow_per_kv: Floats, fp: Floats) -> NonTurbulent:
    """`flow_per_kv` is 0.1 sqrt(dP / G); `viscosity` is kinematic, in m2/s."""
    kv, diameter = KV_PER_CV * trim.cv, trim.diameter / MM
    fl, fd = known_or(trim.fl, _TYPICAL_FL), known_or(trim.fd, _TYPICAL_FD)
    per_flow = _reynolds_per_flow(kv, fl, fd, diameter, viscosity)
    plain_reynolds = per_flow * kv * flow_per_kv
    is_slow = plain_reynolds < _TURBULENT
    if not is_slow.any():
        return NonTurbulent(UNKNOWN, per_flow, floats(1), NO_DOUBT)

    is_described = ~np.isnan(trim.diameter + trim.fl + trim.fd)
    doubt = doubt_where(~is_described & (plain_reynolds < _PLAINLY_NOT_TURBULENT), Doubt.NOT_TURBULENT)
    where = is_slow & is_described
    rated_kv = np.fmax(KV_PER_CV * trim.rated_cv, kv)
    is_full_size = rated_kv / diameter**2 >= _FULL_SIZE_TRIM

    def flow_at(capacity: Floats) -> Floats:
        parts = np.broadcast_arrays(capacity, flow_per_kv, fl, fd, diameter, viscosity, is_full_size, where)
        flow = np.full(where.shape, np.nan)
        flow[where] = _flow(*(part[where] for part in parts[:-1]))
        return flow

    # For a full-size trim the standard's laminar flow falls as C grows. Hold it at the wide-open flow.
    present, wide_open = flow_at(kv), flow_at(rated_kv)
    flow = np.minimum(present, wide_open)
    fr = np.where(where, flow / (kv * flow_per_kv), 1.0)
    # The standard drops FP below Rev = 10000. The caller's minimum bridges an FP below 1; this, one above.
    fade_in = np.clip(np.log2(2 * plain_reynolds / _TURBULENT), 0, 1)
    return NonTurbulent(
        flow * np.maximum(fp, 1) ** fade_in,
        per_flow,
        fr,
        gravest(doubt, doubt_where(present > 1.02 * wide_open, Doubt.LAMINAR_PART_OPEN)),
    )


def _reynolds_per_flow(kv: Floats, fl: Floats, fd: Floats, diameter: Floats, viscosity: Floats) -> Floats:
    approach = 1 + kv**2 * known_or(fl**2 / (N2 * diameter**4), 0)
    return 0.0707 * fd * np.sqrt(np.sqrt(approach) / (kv * fl)) / viscosity


def _flow(
    kv: Floats,
    flow_per_kv: Floats,
    fl: Floats,
    fd: Floats,
    diameter: Floats,
    viscosity: Floats,
    is_full_size: Floats,
) -> Floats:
    """FR is the least of three terms, so Rev = FR(Rev) x plain Rev is the least of their three roots."""
    per_flow = _reynolds_per_flow(kv, fl, fd, diameter, viscosity)
    plain = per_flow * kv * flow_per_kv
    capacity = kv / diameter**2
    n = np.where(is_full_size, N2 / capacity**2, 1 + 140 * capacity ** (2 / 3))
    laminar = (0.026 / fl * plain) ** 2 * n

    # Below this floor the transitional term is steeper than the laminar one, which is where roots multiply.
    slope = 0.33 * np.sqrt(fl) / n**0.25
    floor = 2 * slope / np.log(10)
    transitional = plain
    for _ in range(45):  # each pass at least halves the error
        fr = 1 + slope * np.log10(transitional / _TURBULENT)
        before, transitional = transitional, plain * np.clip(fr, np.minimum(floor, 1), 1)
        if not (before - transitional > 1e-13 * before).any():
            break
    # That term starts at Rev = 10 with a step, across which there is no root. Creep up to 10 instead.
    transitional = np.maximum(transitional, 10 * np.minimum(transitional / 10, 1) ** 0.05)
    return floats(np.minimum(np.minimum(plain, laminar), transitional) / per_flow)
