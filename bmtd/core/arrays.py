"""Array types, and the checks that every array passes on its way in."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmtd.core.errors import InputError

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def checked(name: str, values: Any, shape: tuple[int, ...], *, gaps: bool = False) -> Floats:
    """Return a float copy of `values` with this shape and no negative or non-finite entry.

    With `gaps`, NaN passes: it marks a missing observation.
    """
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: expected numbers ({error}).") from None
    if array.shape != shape:
        raise InputError(f"{name}: expected shape {shape}, found {array.shape}.")
    good = np.isfinite(array) & (array >= 0)
    refuse(name, array, ~(good | np.isnan(array)) if gaps else ~good, "must be finite and not negative")
    return array


def refuse(name: str, array: Floats, bad: Bools, rule: str) -> None:
    """Raise an error that points at the first entry marked `bad`, if there is one."""
    if bad.any():
        place = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
        raise InputError(f"{name}{list(place)} is {array[place]:g}: it {rule}.")
