"""Read and check probabilities as people type them."""

import numpy as np

from causalq.model.table import Array
from causalq.words import shown

_DUST = 1e-12  # of probability: what floating-point arithmetic leaves behind
_ALWAYS_CLOSE = 1e-5  # a row's sum may miss 1 by this, as single-precision numbers do
_NEVER_CLOSE = 0.03  # a miss this large is a slip, however few the digits
_ROUNDED_DIGITS = range(2, 8)  # the numbers of decimals that people and tools round to


def probability_fault(value: object) -> str | None:
    """Return a message that says why a value is not a probability, or None if it is one."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except TypeError, ValueError, OverflowError:
        number = float("nan")
    if number != number or isinstance(value, bool) or "_" in str(value):
        comma = ", with a point and not a comma" if "," in str(value) else ""
        return f"{'an empty entry' if value is None else shown(value)} is not a number; write one such as 0.25{comma}"
    return None if -_DUST <= number <= 1 + _DUST else f"{value} is not a probability; write a number from 0 to 1"


def probabilities(values: list[object]) -> Array | None:
    """Return the values as an array, or None if one of them is not a probability."""
    try:
        numbers = list(map(float, values))  # type: ignore[arg-type]
    except TypeError, ValueError, OverflowError:
        return None
    if not numbers or (min(numbers) > 0 and max(numbers) < 1 and sum(numbers) > 0):  # a NaN fails the last test
        return np.array(numbers)
    array = np.array(numbers)
    if bool in set(map(type, values)) or not np.all((array >= -_DUST) & (array <= 1 + _DUST)):
        return None
    return np.asarray(np.abs(np.clip(array, 0.0, 1.0)))


def first_bad_row(rows: Array) -> int | None:
    """Return the first row that misses a sum of 1 by more than the rounding of its digits explains, or None."""
    error = np.abs(rows.sum(1) - 1)
    bad = error > _ALWAYS_CLOSE
    if bad.any():
        for digits in _ROUNDED_DIGITS:
            rounded = np.all(np.abs(rows.round(digits) - rows) < _DUST, axis=1)
            bad &= ~(rounded & (error < min(0.5 * 10.0**-digits * rows.shape[1], _NEVER_CLOSE) - _DUST))
    return int(bad.argmax()) if bad.any() else None
