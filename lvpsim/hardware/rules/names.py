"""Naming rules and contexts by 64-bit hashes, and finding names among others."""

from typing import Any

import numpy as np

from lvpsim.trace.keys import Numbering


def combine(a: Any, b: Any) -> np.ndarray:
    """A 64-bit hash of two arrays of words."""
    a, b = (np.atleast_1d(x).astype(np.uint64, copy=False) for x in (a, b))
    word = (a * 0x9E3779B97F4A7C15 ^ b) * 0x2545F4914F6CDD1D
    return word ^ word >> 32


def find(names: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Each name's first place among others, or -1."""
    numbers = Numbering()(np.concatenate([among, names]))
    places = np.full(len(numbers), -1)
    last_first = np.arange(len(among))[::-1]  # so that the first of equal names is written last
    places[numbers[last_first]] = last_first
    return places[numbers[len(among) :]]
