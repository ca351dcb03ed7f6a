"""How many digits of an input can be trusted.

Arrays are held in float64 whatever they came in, so their precision is read from the numbers
themselves. That holds under ``jit``, and after models have been added or changed.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

DOUBLE = float(np.finfo(np.float64).eps)
SINGLE = float(np.finfo(np.float32).eps)


def precision_of(x: Any, axis: int | tuple[int, ...] | None = None) -> Any:
    """The relative rounding error of a float64 array, NumPy's or JAX's, or of its slices.

    Numbers were rounded to float32 if all of them fit its 24 bits and some need most of those.
    Whole numbers that float32 holds exactly are no sign of rounding.
    """
    xp = np if isinstance(x, np.ndarray) else jnp
    bits = x.view(np.int64)
    fits = bits & (2**29 - 1) == 0
    rounded = (bits & (2**36 - 1) != 0) & ((x != xp.round(x)) | (abs(x) > 2**24))
    return xp.where(fits.all(axis=axis) & rounded.any(axis=axis), SINGLE, DOUBLE)
