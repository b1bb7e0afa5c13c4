"""Where random lines enter the outer set and the inner set.

A halfspace is a row (w, −bound), and a line is one of its points. In `entries` and `descend` every line
runs along the last axis, which lies inside the ordering cone; a height is measured from the line's point.
A column of a line's linear program is a point (index >= 0), a direction (−1 − index) or a WALL.
"""

import numpy as np

from cvopdsl.arrays import Floats, Ints
from cvopdsl.kernels.jit import arithmetic, kernel

WALL = -(2**40)
"""A steep direction of the cone, beside one axis, from which the simplex method starts."""
GAIN = 1e-12
"""A column enters only if it lies this far beneath the present facet, where the front is 1 across."""
PIVOT = 1e-11
"""The least pivot, as a share of the largest."""


@arithmetic
def _heights(columns: Floats, plane: Floats, first: int, out: Floats) -> None:
    """The affine function `plane` at the `columns` (q, count), from `first` on."""
    tail = out[first:]
    tail[:] = plane[-1]
    for i in range(len(columns)):
        row, slope = columns[i, first:], plane[i]
        for k in range(len(tail)):
            tail[k] += slope * row[k]


@kernel
def walk(normals: Floats, slacks: Floats, draws: Floats) -> Floats:
    """Gibbs samples of the polytope {x : x @ normals + slacks >= 0}, which holds the origin.

    `draws` (chains, sweeps, q) is uniform on [0, 1); each becomes a coordinate of a sample.
    """
    chains, sweeps, q = draws.shape
    samples, slack = np.zeros_like(draws), np.empty_like(slacks)
    for chain in range(chains):
        slack[:] = slacks
        for sweep in range(sweeps):
            for i in range(q):
                low, high, row = -np.inf, np.inf, normals[i]
                for k in range(len(slack)):
                    if slack[k] + low * row[k] < 0.0 and row[k] > 0.0:
                        low = -slack[k] / row[k]
                    if slack[k] + high * row[k] < 0.0 and row[k] < 0.0:
                        high = -slack[k] / row[k]
                step = low + draws[chain, sweep, i] * (high - low)
                for k in range(len(slack)):
                    slack[k] += step * row[k]
                samples[chain, sweep, i] = step + (samples[chain, sweep - 1, i] if sweep else 0.0)
    return samples


@kernel
def entries(lines: Floats, halfspaces: Floats) -> Floats:
    """The height at which each line enters all the `halfspaces` (q + 1, count), whose last weights are 1."""
    found, slack = np.empty(len(lines)), np.empty(halfspaces.shape[1])
    place = np.zeros(lines.shape[1] + 2)
    place[-2] = 1.0
    for line in range(len(lines)):
        for i in range(lines.shape[1]):
            place[i] = lines[line, i]
        _heights(halfspaces, place, 0, slack)
        least = np.inf
        for value in slack:
            least = min(least, value)
        found[line] = -least
    return found


@kernel
def _start(line: Floats, point: int, points: Floats, wall: float, basis: Ints, tableau: Floats) -> None:
    """The basis of one point and the walls that lead from it to the line.

    `tableau` (q + 1, q + 1) has the basis's inverse, whose last column is the columns' shares, then the
    prices as a last row and scratch as a last column.
    """
    q = len(line)
    tableau[:] = 0.0
    basis[q - 1], tableau[q - 1, q - 1], tableau[q, q - 1] = point, 1.0, points[q - 1, point] - line[q - 1]
    for i in range(q - 1):
        offset = line[i] - points[i, point]
        basis[i], tableau[i, i], tableau[i, q - 1] = WALL, 1.0 if offset >= 0 else -1.0, abs(offset)
        tableau[q, i] = wall * tableau[i, i]
        tableau[q, q - 1] += wall * abs(offset)


@kernel
def _pivot(entering: int, line: Floats, points: Floats, rays: Floats, basis: Ints, tableau: Floats) -> bool:
    q, largest = len(line), 0.0
    for k in range(q + 1):
        tableau[k, q] = tableau[k, q - 1] if entering >= 0 else 0.0
        for i in range(q - 1):
            entry = points[i, entering] - line[i] if entering >= 0 else rays[-1 - entering, i]
            tableau[k, q] += tableau[k, i] * entry
        largest = max(largest, abs(tableau[k, q])) if k < q else largest
    tableau[q, q] -= points[q - 1, entering] - line[q - 1] if entering >= 0 else rays[-1 - entering, q - 1]
    leaving, least = -1, np.inf
    for k in range(q):
        if tableau[k, q] > PIVOT * largest and tableau[k, q - 1] < least * tableau[k, q]:
            leaving, least = k, tableau[k, q - 1] / tableau[k, q]
    if leaving < 0:
        return False
    for i in range(q):
        tableau[leaving, i] /= tableau[leaving, q]
        for k in range(q + 1):
            if k != leaving:
                tableau[k, i] -= tableau[k, q] * tableau[leaving, i]
    basis[leaving] = entering
    return True


@kernel
def _nearby(plane: Floats, near: Ints, points: Floats, rays: Floats) -> int:
    """The direction or the point of `near` that lies lowest beneath `plane`, or WALL if none does."""
    best, lowest = WALL, -GAIN
    for k in range(len(rays) + len(near)):
        column = -1 - k if k < len(rays) else near[k - len(rays)]
        height = plane[-1] if column >= 0 else 0.0
        for i in range(len(points)):
            height += plane[i] * (points[i, column] if column >= 0 else rays[k, i])
        if height < lowest:
            best, lowest = column, height
    return best


@kernel
def _lowest(plane: Floats, first: int, points: Floats, heights: Floats) -> int:
    """The point, from `first` on, that lies lowest beneath `plane`, or WALL if none does."""
    _heights(points, plane, first, heights)
    best, lowest = WALL, -GAIN
    for k in range(first, len(heights)):
        if heights[k] < lowest:
            best, lowest = k, heights[k]
    return best


@kernel
def descend(
    lines: Floats, points: Floats, first: int, rays: Floats, wall: float, near: Ints, planes: Floats
) -> Floats:
    """The height at which each line enters conv(points) + cone(rays); `points` has shape (q, count).

    `planes` (lines, q + 1) gets the facet there, and `near` (lines, >= q) its points, which the next search
    begins with. If `first` is not 0, the planes are those of the points before it, and most will stand.
    `wall` bounds the slope of every facet.
    """
    q, found, heights = len(points), np.empty(len(lines)), np.empty(points.shape[1])
    basis, tableau = np.empty(q, np.int64), np.empty((q + 1, q + 1))
    for index in range(len(lines)):
        line, plane = lines[index], planes[index]
        start = _lowest(plane, first, points, heights) if first else near[index, 0]
        if start != WALL:
            _start(line, start, points, wall, basis, tableau)
            for _ in range(100 * q):
                plane[q - 1], plane[q] = 1.0, -tableau[q, q - 1] - line[q - 1]
                for i in range(q - 1):
                    plane[i] = -tableau[q, i]
                    plane[q] -= plane[i] * line[i]
                entering = _nearby(plane, near[index], points, rays)
                if entering == WALL:
                    entering = _lowest(plane, 0, points, heights)
                if entering == WALL or not _pivot(entering, line, points, rays, basis, tableau):
                    break
            for k in range(q):
                near[index, k] = basis[k] if basis[k] >= 0 else start
        found[index] = -plane[q]
        for i in range(q):
            found[index] -= plane[i] * line[i]
    return found
