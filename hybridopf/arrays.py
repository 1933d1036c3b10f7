"""Names for the kinds of NumPy array, and the sum that sparse work keeps needing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]


def summed_at(places: Ints, values: Floats, size: int) -> Floats:
    """For each place up to `size`, the sum of its values."""
    return np.bincount(places, values, size).astype(float, copy=False)
