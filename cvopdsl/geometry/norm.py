"""The norm that measures the gap, and its dual, which measures weights."""

from dataclasses import dataclass

import numpy as np

from cvopdsl.arrays import Floats
from cvopdsl.kernels.weights import normalise


@dataclass(frozen=True)
class Norm:
    """The norm named "1", "2" or "inf"."""

    name: str

    @property
    def code(self) -> int:
        """What the kernels call it."""
        return 0 if self.name == "inf" else int(self.name)

    def of(self, vectors: Floats) -> Floats:
        """The norm along the last axis."""
        return np.asarray(np.linalg.norm(vectors, float(self.name), axis=-1))

    @property
    def dual(self) -> "Norm":
        return Norm({"1": "inf", "2": "2", "inf": "1"}[self.name])

    def normalised(self, rows: Floats, q: int | None = None) -> Floats:
        """Rows scaled so that their first `q` entries, by default all, have dual norm 1."""
        return normalise(np.ascontiguousarray(rows, float), q or rows.shape[1], self.code)
