"""The outline of a union of sets in the plane, each of which is a chain of points plus the orthant.

Seen along the diagonal, each set is what lies above a piecewise-linear function, and the union is their
least.
"""

from collections.abc import Sequence

import numpy as np

from cvopdsl.arrays import Floats, Ints

TURN = np.array([[0.5, 0.5], [-0.5, 0.5]])
"""From a point to its place across the diagonal, and its height along it."""
CROSSINGS = 3
"""How often the places where two functions cross are added to the outline."""


def envelope(chains: Sequence[Floats], reach: float) -> Floats:
    """A polygon, which goes out to about `reach`."""
    turned = [one[np.argsort(one[:, 0])] for one in (chain @ TURN for chain in chains)]
    places = np.unique(np.concatenate([[-reach, reach], *(one[:, 0] for one in turned)]))
    for _ in range(CROSSINGS):
        owners, crossings = _least(turned, places)[1], []
        for k in np.flatnonzero(np.diff(owners)).tolist():
            ends = places[k : k + 2]
            before, after = _heights(turned[owners[k + 1]], ends) - _heights(turned[owners[k]], ends)
            if before > 0 > after:
                crossings.append(ends[0] + (ends[1] - ends[0]) * before / (before - after))
        places = np.unique(np.append(places, crossings))
    lowest = _least(turned, places)[0]
    outline = np.vstack([np.c_[places, lowest], [0.0, lowest.max() + reach]])
    return np.asarray(outline @ np.linalg.inv(TURN))


def depth_in(polygon: Floats, points: Floats) -> Floats:
    """How far along the diagonal some points lie inside an `envelope`."""
    outline, turned = polygon[:-1] @ TURN, points @ TURN
    return np.asarray(turned[:, 1] - np.interp(turned[:, 0], *outline.T))


def _heights(chain: Floats, places: Floats) -> Floats:
    beyond = np.maximum(chain[0, 0] - places, 0.0) + np.maximum(places - chain[-1, 0], 0.0)
    return np.asarray(np.interp(places, *chain.T) + beyond)


def _least(chains: Sequence[Floats], places: Floats) -> tuple[Floats, Ints]:
    """At each place, the least height and the chain that has it."""
    lowest, owners = np.full(len(places), np.inf), np.zeros(len(places), int)
    for k, chain in enumerate(chains):
        heights = _heights(chain, places)
        owners[heights < lowest], lowest = k, np.minimum(lowest, heights)
    return lowest, owners
