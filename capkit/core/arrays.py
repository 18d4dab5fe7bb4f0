"""Arrays as the compiled kernels take them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Ints = NDArray[np.int64]
type Records = Any  # an array with named fields


def record(names: str, floats: str = "") -> np.dtype[Any]:
    """Fields of whole numbers, then fields of floats."""
    return np.dtype([(name, np.int64) for name in names.split()] + [(name, np.float64) for name in floats.split()])


def spread(starts: Ints, stops: Ints) -> Ints:
    """The ranges from each start to its stop, one after another."""
    lengths = stops - starts
    return np.asarray(np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths))
