"""Hashing a key to a row of a table."""

import numpy as np

from lvpsim.jit.compiling import hook
from lvpsim.jit.intrinsics import Int, split


@hook
def mix(key: int) -> Int:
    """Spread a key over 64 bits. The high bits are the good ones."""
    return np.int64(key) * -0x61C8864680B583EB


@hook
def top(hashed: int, size: int) -> np.uint64:
    """An index below `size` from a hash's high bits."""
    return split(hashed, size)[0]
