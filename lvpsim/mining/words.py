"""The distinct words of a text, found in a kernel, so that Python looks at each only once."""

from typing import NamedTuple

import numpy as np

from lvpsim.jit import Int, hook, mix, read_u64, top

SPARE = bytes(8)  # after a text, so that it can be read eight bytes at a time


class Words(NamedTuple):
    """A hash table of places in a text. Word 0 is the empty one."""

    slots: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    size: np.ndarray  # one element


def new_words(length: int) -> Words:
    """A table with room for the words of a text of that many bytes."""
    return Words(
        slots=np.zeros(length + 1, np.uint32),
        starts=np.empty(length // 2 + 2, np.int32),
        stops=np.empty(length // 2 + 2, np.int32),
        size=np.ones(1, np.int64),
    )


def spelled(words: Words, data: bytes) -> str:
    """The words in their order, with line feeds between them."""
    found = slice(1, words.size[0])
    spans = map(slice, words.starts[found].tolist(), words.stops[found].tolist())
    return b"\n".join([b"", *map(data.__getitem__, spans)]).decode(errors="surrogateescape")


@hook
def _eight(text: np.ndarray, at: int, stop: int) -> np.uint64:
    """Up to eight bytes before `stop`, as a number."""
    return read_u64(text, at) << np.uint64(8 * max(at + 8 - stop, 0))


@hook
def _same(text: np.ndarray, start: int, other: int, size: int) -> bool:
    difference = np.uint64(0)
    for at in range(0, size, 8):
        ours = _eight(text, start + at, start + size)
        difference |= ours ^ _eight(text, other + at, other + size)
    return difference == 0


@hook
def place_of(text: np.ndarray, start: int, stop: int, words: Words) -> Int:
    """A word's place in the table, to which it is added if it is new."""
    hashed = 0
    for at in range(start, stop, 8):
        hashed = mix(hashed ^ np.int64(_eight(text, at, stop)))
        hashed ^= hashed >> 29
    slot = top(mix(hashed), len(words.slots))
    while words.slots[slot]:
        place = words.slots[slot]
        other = words.starts[place]
        if words.stops[place] - other == stop - start and _same(text, start, other, stop - start):
            return np.int64(place)
        slot = (slot + np.uint64(1)) % np.uint64(len(words.slots))
    new = words.size[0]
    words.size[0] += 1
    words.slots[slot] = new
    words.starts[new] = start
    words.stops[new] = stop
    return new
