"""Padding to one of a few lengths, so that data that grows seldom needs a new program."""

from typing import Any

import numpy as np

SMALLEST = 256


def padded(values: Any, fill: Any = 0.0) -> Any:
    """With rows of `fill` up to a power of two, or for long data up to three quarters of one."""
    size = max(SMALLEST, 1 << (len(values) - 1).bit_length())
    if size > 2048 and len(values) <= size * 3 // 4:
        size = size * 3 // 4
    return np.concatenate([values, np.full((size - len(values), *values.shape[1:]), fill)])
