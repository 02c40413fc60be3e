"""A shadow of recently used memory, which says whether an early read would be stale.

A read is stale if an older store that has not committed changes its bytes. It is also stale if the
bytes have changed by no store that the trace shows, since nothing says when that happened.
"""

from typing import NamedTuple

import numpy as np

from lvpsim.jit import hook, mix, top

_GRANULES = 1 << 12
_GRANULE = np.dtype(
    [
        ("tag", "i8"),
        ("data", "u8"),
        ("known", "u8"),  # a mask of the bytes of `data` that hold
        ("changing", "u8"),  # a mask of the bytes that stores in flight change,
        ("until", "i8"),  # and when the last of those commits
    ],
    align=True,
)


class _Part(NamedTuple):
    """The part of an access that lies in one granule of 8 bytes."""

    slot: np.uint64
    mask: np.uint64
    data: np.uint64


def build() -> np.ndarray:
    return np.zeros(_GRANULES, _GRANULE)


@hook
def _part(shadow: np.ndarray, address: int, size: int, value: int, done: int, now: int) -> _Part:
    """The part that starts `done` bytes into the access."""
    start = address + done
    slot = top(mix(start >> 3), _GRANULES)
    granule = shadow[slot]
    is_held = granule.tag == start >> 3
    granule.tag = start >> 3
    granule.known *= np.uint64(is_held)
    granule.changing *= np.uint64(is_held & (now < granule.until))
    shift = np.uint64(8 * (start & 7))
    mask = ~np.uint64(0) >> np.uint64(64 - 8 * min(size - done, 8)) << shift
    return _Part(slot, mask, np.uint64(value) >> np.uint64(8 * done & 63) << shift & mask)


@hook
def load(shadow: np.ndarray, address: int, size: int, value: int, now: int) -> bool:
    """Note a loaded word. Returns whether a read of it at this time would be stale."""
    if size == 0:  # not known, so that words at different addresses are taken not to overlap
        address *= 8
        size = 8
    stale = False
    done = 0
    while done < size:
        slot, mask, data = _part(shadow, address, size, value, done, now)
        granule = shadow[slot]
        stale |= (granule.changing | (granule.data ^ data) & granule.known) & mask != 0
        granule.data = granule.data & ~mask | data
        granule.known |= mask
        done += 8 - (address + done & 7)
    return stale


@hook
def store(
    shadow: np.ndarray, address: int, size: int, value: int, has_value: bool, now: int, commit: int
) -> None:
    """Note a stored word. One that is known to leave its bytes as they are makes nothing stale."""
    done = 0
    while done < size:
        slot, mask, data = _part(shadow, address, size, value, done, now)
        granule = shadow[slot]
        if not has_value or (granule.data ^ data | ~granule.known) & mask:
            granule.changing |= mask
            granule.until = max(granule.until, commit)
        granule.data = granule.data & ~mask | data
        granule.known = granule.known | mask if has_value else granule.known & ~mask
        done += 8 - (address + done & 7)
