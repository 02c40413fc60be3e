"""Naming rules and contexts by 64-bit hashes, and finding names among others."""

from typing import Any

import numpy as np


def combine(a: Any, b: Any) -> np.ndarray:
    """A 64-bit hash of two arrays of words."""
    a, b = (np.atleast_1d(x).astype(np.uint64, copy=False) for x in (a, b))
    word = (a * 0x9E3779B97F4A7C15 ^ b) * 0x2545F4914F6CDD1D
    return word ^ word >> 32


def find(names: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Each name's place among others, or -1."""
    if not len(among):
        return np.full(len(names), -1)
    order = np.argsort(among)
    places = order[np.minimum(np.searchsorted(among, names, sorter=order), len(among) - 1)]
    return np.where(among[places] == names, places, -1)
