"""Samples as one row for each minute."""

from functools import lru_cache

import numpy as np

from flowsoft.physics.arrays import Codes, Floats, floats
from flowsoft.physics.constants import MINUTE
from flowsoft.plant.inputs import quality_of
from flowsoft.plant.outputs import FLOW, Quality
from flowsoft.store.archive.series import Channel, ChunkLayout, Series

# Beside the mean of an input or of Flow: how far its least and its greatest sample lie from that.
BELOW, ABOVE = " below", " above"
GOOD_SHARE, BAD_SHARE = "good share", "bad share"  # of the samples of Flow
_MOSTLY = 0.9
_BITS_OF_A_MEAN = {"input": 19, "flow": 14, "mean": 11}
_BITS_OF_AN_EXTREME = {"input": 4, "flow": 10}
_AS_INPUTS = ("inlet_pressure", "outlet_pressure")  # a drop may be a ten-thousandth of them


@lru_cache(maxsize=256)
def minute_layout(layout: ChunkLayout) -> ChunkLayout:
    channels = []
    for key, kind, bits in layout.channels:
        channels.append(Channel(key, kind, 17 if key in _AS_INPUTS else _BITS_OF_A_MEAN.get(kind, bits)))
        if kind in _BITS_OF_AN_EXTREME:
            channels += [Channel(key + side, "mean", _BITS_OF_AN_EXTREME[kind]) for side in (BELOW, ABOVE)]
    shares = (Channel(key, "mean", 8) for key in (GOOD_SHARE, BAD_SHARE))
    return ChunkLayout(max(layout.step, MINUTE), layout.flow_unit, (*channels, *shares))


@np.errstate(all="ignore")
def by_minute(samples: Series) -> Series:
    """A minute is Good if nine in ten of its samples are and none is Uncertain, and Bad only if all are."""
    minutes, starts, counts = np.unique(samples.time // MINUTE, return_index=True, return_counts=True)
    values: dict[str, Floats] = {}
    states: dict[str, Codes] = {}
    for key, kind, _ in samples.layout.channels:
        if key not in samples.values:
            continue
        own, quality = samples.values[key], samples.states[key]
        if kind == "last":
            values[key], states[key] = own[starts + counts - 1], quality[starts + counts - 1]
            continue
        quality = quality_of(quality) if kind in ("input", "switch") else quality
        is_usable = (quality < Quality.BAD) & np.isfinite(own)
        good, usable = (
            np.add.reduceat(it, starts, dtype=float) for it in (is_usable & (quality == 0), is_usable)
        )
        is_doubtful = (good < usable) | (good < _MOSTLY * counts)
        least, most = (each.reduceat(np.where(is_usable, own, np.nan), starts) for each in (np.fmin, np.fmax))
        if kind == "any":
            values[key] = np.fmax.reduceat(own, starts)
        elif kind == "switch":  # a mean would stand for neither state
            values[key], is_doubtful = most, is_doubtful | (least != most)
        else:
            values[key] = np.clip(np.add.reduceat(np.where(is_usable, own, 0), starts) / usable, least, most)
        states[key] = np.where(usable > 0, is_doubtful, Quality.BAD).astype(np.uint8)
        beside = (
            {key + BELOW: values[key] - least, key + ABOVE: most - values[key]}
            if kind in _BITS_OF_AN_EXTREME
            else {}
        )
        if key == FLOW.key:
            beside |= {GOOD_SHARE: good / counts, BAD_SHARE: 1 - usable / counts}
        values |= beside
        states |= dict.fromkeys(beside, np.zeros(len(minutes), np.uint8))
    return Series(
        minute_layout(samples.layout), floats(minutes * MINUTE), values, states, samples.texts, True
    )
