"""The extent of a front along each objective, which makes objectives in any units comparable."""

import numpy as np

from cvopdsl.arrays import Flags, Floats
from cvopdsl.results.record import Record

ROUND_OFF = 1e-11
"""A range below this share of the objective's size is round-off."""

NOISE = 1e-7
"""A range below this, or this share of a size above 1, is solver noise unless the gap resolves it."""

RESOLVED = 1e-3
"""The gap resolves a range that exceeds this share of it."""


def best_and_worst(result: Record) -> tuple[Floats, Floats]:
    """Each objective's best and worst value over the points, of which there must be one."""
    costs = result.values * result.signs
    return costs.min(axis=0) * result.signs, costs.max(axis=0) * result.signs


def is_flat(result: Record) -> Flags:
    """For each objective, whether all points have the same value, noise apart."""
    extent, size = np.ptp(result.values, axis=0), np.abs(result.values).max(axis=0)
    noise = np.minimum(NOISE * np.maximum(size, 1.0), RESOLVED * (result.gap or 0.0) * result.scale)
    flat: Flags = extent <= np.maximum(noise, ROUND_OFF * size)
    return flat


def spread(result: Record) -> Floats:
    """A positive unit for each objective: its range, or its size where it has no range."""
    if not len(result.values):
        return result.scale
    size = np.maximum(np.abs(result.values).max(axis=0), result.scale)
    units: Floats = np.where(is_flat(result), size, np.ptp(result.values, axis=0))
    return units
