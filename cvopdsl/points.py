"""A decision as a user gives it, read into a flat point."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cvopdsl.arrays import Floats
from cvopdsl.errors import DataError
from cvopdsl.problem import Variable


def flatten(variables: Sequence[Variable], point: Mapping[str, Any]) -> Floats:
    """The flat point for `{variable name: value}`."""
    names = [variable.name for variable in variables]
    if not isinstance(point, Mapping) or set(point) != set(names):
        raise DataError(f"a point is a dictionary with a value for each of: {', '.join(names)}")
    parts = []
    for variable in variables:
        try:
            value = np.asarray(point[variable.name], float)
        except (TypeError, ValueError) as error:
            raise DataError(f"the value of {variable.name} is not an array of numbers") from error
        if value.shape not in ((), variable.shape):
            raise DataError(f"{variable.name} has shape {variable.shape}, but its value has {value.shape}")
        parts.append(np.broadcast_to(value, variable.shape).ravel())
    return np.concatenate(parts)
