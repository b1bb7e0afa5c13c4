"""Double description of a pointed cone in R^d whose rays may each lie on very many facets.

Linear problems with many objectives are so degenerate that splitting their rays, as `simple_cone`
does, would multiply them beyond reach. Here each ray has a bitset of its facets, and the neighbours
of a removed ray are those whose shared facets are maximal.

    rays    (capacity, d)    coordinates with largest entry ±1; a ray's row is its id
    heirs   (capacity,)      −1 for a live ray
    live    (slots,)         the ids of the live rays, packed
    bits    (words, slots)   their facets, in the same order
    counts  (2,)             rays made so far, and live rays
"""

import numpy as np
from numpy.typing import NDArray

from cvopdsl.arrays import Flags, Floats, Ints
from cvopdsl.kernels.jit import kernel

Bits = NDArray[np.uint64]
REDUNDANT, APPLIED, FULL, BROKEN = 0, 1, 2, 3


@kernel
def _popcount(word: np.uint64) -> int:
    word = word - ((word >> np.uint64(1)) & np.uint64(0x5555555555555555))
    word = (word & np.uint64(0x3333333333333333)) + ((word >> np.uint64(2)) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int(np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56)))


@kernel
def maximal(sets: Bits, sizes: Ints) -> Ints:
    """The rows of `sets` (count, words) that no other row contains; of equal rows, the first."""
    kept, count = np.empty(len(sets), np.int64), 0
    # A counting sort, largest first: a set can only lie inside one that came before it.
    starts = np.zeros(64 * sets.shape[1] + 2, np.int64)
    for size in sizes:
        starts[len(starts) - 1 - size] += 1
    for k in range(1, len(starts)):
        starts[k] += starts[k - 1]
    order = np.empty(len(sets), np.int64)
    for index in range(len(sets)):
        place = len(starts) - 2 - sizes[index]
        order[starts[place]] = index
        starts[place] += 1
    for row in order:
        inside, first = False, 0
        while first < sets.shape[1] and not sets[row, first]:
            first += 1
        for k in range(count):
            inside = True
            for word in range(first, sets.shape[1]):
                if sets[row, word] & ~sets[kept[k], word]:
                    inside = False
                    break
            if inside:
                break
        if not inside:
            kept[count] = row
            count += 1
    return kept[:count]


@kernel
def _neighbours(slot: int, bits: Bits, alive: int, least: int, shared: Ints) -> Ints:
    """The slots adjacent to `slot`, among those that share at least `least` facets with it."""
    words, used = np.empty(len(bits), np.int64), 0
    shared[:alive] = 0
    for word in range(len(bits)):
        own = bits[word, slot]
        if own:
            words[used] = word
            used += 1
            for other in range(alive):
                shared[other] += _popcount(own & bits[word, other])
    shared[slot] = -1
    count = 0
    for other in range(alive):
        count += shared[other] >= least
    near, sizes = np.empty(count, np.int64), np.empty(count, np.int64)
    sets, count = np.empty((count, used), np.uint64), 0
    for other in range(alive):
        if shared[other] >= least:
            near[count], sizes[count] = other, shared[other]
            for k in range(used):
                sets[count, k] = bits[words[k], slot] & bits[words[k], other]
            count += 1
    found = maximal(sets, sizes)
    for k in range(len(found)):
        found[k] = near[found[k]]
    return found


@kernel
def cut(
    row: Floats, label: int, zero: float, rays: Floats, heirs: Ints, live: Ints, bits: Bits, counts: Ints
) -> int:
    """Intersect with `row @ ray >= 0`. Unless it returns APPLIED, the cone is unchanged.

    FULL asks for larger arrays. BROKEN says that a ray had too few neighbours, so that an earlier
    cut was classified inconsistently.
    """
    made, alive, d = counts[0], counts[1], len(row)
    values = np.zeros(alive)
    for slot in range(alive):
        for i in range(d):
            values[slot] += row[i] * rays[live[slot], i]
    if values.min() >= -zero:
        return REDUNDANT

    shared, end = np.empty(alive, np.int64), alive
    for slot in range(alive):
        if values[slot] >= -zero:
            continue
        neighbours = _neighbours(slot, bits, alive, d - 2, shared)
        if len(neighbours) < d - 1:
            return BROKEN
        for other in neighbours:
            if values[other] <= zero:
                continue
            if made == len(rays) or end == len(live):
                return FULL
            size = 0.0
            for i in range(d):
                rays[made, i] = values[other] * rays[live[slot], i] - values[slot] * rays[live[other], i]
                size = max(size, abs(rays[made, i]))
            for i in range(d):
                rays[made, i] /= size
            for word in range(len(bits)):
                bits[word, end] = bits[word, slot] & bits[word, other]
            live[end], heirs[made] = made, -1
            made, end = made + 1, end + 1

    for slot in range(end - 1, -1, -1):
        if slot >= alive or abs(values[slot]) <= zero:
            bits[label // 64, slot] |= np.uint64(1) << np.uint64(label % 64)
        elif values[slot] < 0:
            end -= 1
            heirs[live[slot]], live[slot] = 0, live[end]
            for word in range(len(bits)):
                bits[word, slot] = bits[word, end]
    counts[0], counts[1] = made, end
    return APPLIED


def maximal_rows(incidence: Flags) -> Ints:
    """`maximal` for a matrix of flags, in increasing order."""
    packed = np.packbits(incidence, axis=1)
    sets = np.zeros((len(packed), -(-packed.shape[1] // 8) * 8), np.uint8)
    sets[:, : packed.shape[1]] = packed
    return np.sort(maximal(sets.view(np.uint64), incidence.sum(axis=1, dtype=np.int64)))
