"""Picking and ordering the rows of a window of samples."""

import numpy as np

from lvpsim.jit import kernel


def scattered(total: int, most: int) -> np.ndarray:
    """About `most` rows of `total`, in order. A fixed step would fall in with a cycle."""
    return np.flatnonzero(np.random.default_rng(0).random(total) * total < most)


@kernel
def grouped(groups: np.ndarray, rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Sort rows stably by their groups, which are below `count`.

    Returns where each group starts, with the end of the last, and the sorted rows.
    """
    starts = np.zeros(count + 2, np.int64)
    for group in groups:
        starts[group + 2] += 1
    for group in range(count):
        starts[group + 2] += starts[group + 1]
    order = np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        order[starts[groups[i] + 1]] = rows[i]
        starts[groups[i] + 1] += 1
    return starts[:-1], order
