"""Double description of a pointed cone in R^d that is kept simple: each ray lies on d − 1 facets.

A ray on a new hyperplane counts as inside it, which is a symbolic perturbation: a degenerate ray
becomes several coincident ones. A cut then only re-links edges, so no rounding can break the structure.
Whatever signs are computed, the rays' facet sets still cover the dual cone, and each ray meets its own
facets to round-off; so the cone of the rays always contains the true cone.

Rays are scaled onto one cross-section, so a linear function has no false minima along edges.

    rays    (capacity, d)      coordinates; a ray's row is its id, and is never reused
    facets  (capacity, d − 1)  labels of the halfspaces that the ray lies on
    links   (capacity, d − 1)  the neighbour reached by leaving each of those facets
    backs   (capacity, d − 1)  the slot of that neighbour which leads back
    heirs   (capacity,)        −1 for a live ray; for a removed one, a ray that replaced it
    marks   (capacity,)        scratch: the stamp of the last search that saw the ray
    stack   (capacity,)        scratch
    counts  (2,)               rays made so far, and the last stamp
"""

from cvopdsl.arrays import Flags, Floats, Ints
from cvopdsl.kernels.jit import leaf


@leaf
def _value(row: Floats, rays: Floats, ray: int) -> float:
    total = 0.0
    for i in range(len(row)):
        total += row[i] * rays[ray, i]
    return total


@leaf
def _descend(
    row: Floats,
    start: int,
    zero: float,
    rays: Floats,
    links: Ints,
    heirs: Ints,
    marks: Ints,
    stack: Ints,
    counts: Ints,
) -> int:
    """Walk down `row` to a ray that it cuts off, or to the lowest, crossing plateaus of height `zero`."""
    while heirs[start] >= 0:
        start = heirs[start]
    counts[1] += 1
    best, lowest = start, _value(row, rays, start)
    marks[start], stack[0], size = counts[1], start, 1
    while size and lowest >= -zero:
        size -= 1
        ray = stack[size]
        for slot in range(links.shape[1]):
            other = links[ray, slot]
            if marks[other] == counts[1]:
                continue
            marks[other] = counts[1]
            value = _value(row, rays, other)
            if value < lowest - zero:
                size = 0
            if value <= lowest + zero:
                stack[size] = other
                size += 1
            if value < lowest:
                best, lowest = other, value
    return best


@leaf
def _close_facet(ray: int, left: int, turn: int, first: int, facets: Ints, links: Ints, backs: Ints) -> None:
    """Link the new ray on edge `left` of a removed `ray` to the next new one round the same 2-face."""
    new, slot = links[ray, left], turn
    while links[ray, turn] < first:
        kept = facets[ray, left]
        ray, left = links[ray, turn], backs[ray, turn]
        turn = 0
        while facets[ray, turn] != kept:
            turn += 1
    links[new, slot], backs[new, slot] = links[ray, turn], left


@leaf
def cut(
    rows: Floats,
    label: int,
    hints: Ints,
    zero: float,
    removes: Flags,
    rays: Floats,
    facets: Ints,
    links: Ints,
    backs: Ints,
    heirs: Ints,
    marks: Ints,
    stack: Ints,
    counts: Ints,
) -> int:
    """Intersect with `rows @ ray >= 0`, labelled from `label` on, searching from `hints` (or −1).

    Sets `removes` for each row that removed a ray. Returns how many rows were applied before the
    arrays ran out of room.
    """
    width = links.shape[1]
    for index in range(len(rows)):
        row, first = rows[index], counts[0]
        start = hints[index] if hints[index] >= 0 else first - 1
        seed = _descend(row, start, zero, rays, links, heirs, marks, stack, counts)
        if _value(row, rays, seed) >= -zero:
            continue

        counts[1] += 1
        stamp = counts[1]
        marks[seed], stack[0] = stamp, seed
        done, size, crossings = 0, 1, 0
        while done < size:
            for slot in range(width):
                other = links[stack[done], slot]
                if marks[other] == stamp:
                    continue
                if _value(row, rays, other) < -zero:
                    marks[other], stack[size] = stamp, other
                    size += 1
                else:
                    crossings += 1
            done += 1
        if first + crossings > len(rays):
            return index
        if crossings == 0:
            continue

        new = first
        for k in range(size):
            ray = stack[k]
            below = _value(row, rays, ray)
            heirs[ray] = min(new, first + crossings - 1)
            for slot in range(width):
                other = links[ray, slot]
                if marks[other] == stamp:
                    continue
                above = _value(row, rays, other)
                share = above / (above - below) if above > zero else 0.0
                for i in range(width + 1):
                    rays[new, i] = share * rays[ray, i] + (1.0 - share) * rays[other, i]
                for i in range(width):
                    facets[new, i] = facets[ray, i]
                back = backs[ray, slot]
                facets[new, slot], links[new, slot], backs[new, slot] = label + index, other, back
                links[other, back], backs[other, back] = new, slot
                links[ray, slot], heirs[new] = new, -1
                new += 1
        for k in range(size):
            for left in range(width):
                if links[stack[k], left] >= first:
                    for turn in range(width):
                        if turn != left:
                            _close_facet(stack[k], left, turn, first, facets, links, backs)
        counts[0], removes[index] = new, True
    return len(rows)
