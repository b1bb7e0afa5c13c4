"""A front of three objectives as an `.off` mesh."""

import numpy as np

from cvopdsl.arrays import unit_rows
from cvopdsl.errors import ResultError
from cvopdsl.results.ranges import spread
from cvopdsl.results.record import Record
from cvopdsl.showing.shapes import surface


def off_text(result: Record) -> str:
    """Every point in order, and the bounded faces as triangles whose normals point out of the image."""
    if not len(result.values):
        raise ResultError(f"this result has no front, since its status is {result.status}")
    triangles, units = surface(result).triangles, spread(result)
    first, second, third = (result.values / units)[triangles.T]
    inward = np.cross(second - first, third - first) @ unit_rows(result.cone.rays / units).sum(axis=0) > 0
    triangles = np.where(inward[:, None], triangles[:, ::-1], triangles)
    rows = [*result.values.tolist(), *([3, *corners] for corners in triangles.tolist())]
    lines = ["OFF", f"{len(result.values)} {len(triangles)} 0", *(" ".join(map(repr, row)) for row in rows)]
    return "\n".join(lines) + "\n"
