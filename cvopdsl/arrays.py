"""Type names for the arrays that pass between stages."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any
"""A scipy sparse array."""

Label: TypeAlias = str | int
Labels: TypeAlias = tuple[Label, ...] | None
"""The labels along one dimension, if it has any."""
