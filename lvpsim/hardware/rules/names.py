"""Naming rules and contexts by 64-bit hashes, and finding names among others."""

from typing import Any

import numpy as np

from lvpsim.jit import Int, hook, kernel, top


def combine(a: Any, b: Any) -> np.ndarray:
    """A 64-bit hash of two arrays of words."""
    a, b = (np.atleast_1d(x).astype(np.uint64, copy=False) for x in (a, b))
    word = (a * 0x9E3779B97F4A7C15 ^ b) * 0x2545F4914F6CDD1D
    return word ^ word >> 32


@hook
def _slot(name: np.uint64, among: np.ndarray, places: np.ndarray) -> Int:
    """Where a name is in a hash table of places, or where it would go."""
    slot = np.int64(top(np.int64(name), len(places)))
    while places[slot] >= 0 and among[places[slot]] != name:
        slot = (slot + 1) % len(places)
    return slot


@kernel
def find(names: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Each name's first place among others, or -1."""
    places = np.full(4 * len(among) + 1, -1)
    for place, name in enumerate(among):
        slot = _slot(name, among, places)
        if places[slot] < 0:
            places[slot] = place
    found = np.empty(len(names), np.int64)
    for i, name in enumerate(names):
        found[i] = places[_slot(name, among, places)]
    return found
