"""A round's window: the samples of the loads that the sampler has finished watching."""

import functools
from typing import NamedTuple

import numpy as np

from lvpsim.hardware.rules.value.layout import contexts_of
from lvpsim.hardware.rules.value.parameters import BRANCH_LAGS, Parameters


class Window(NamedTuple):
    """The arrays after `starts` have a row for each load. `sampler.py` describes their fields."""

    samples: np.ndarray  # a load after another, each in program order
    starts: np.ndarray  # where each load's samples start, and where the last one's end
    loads: np.ndarray
    bursts: np.ndarray
    differences: np.ndarray
    lane_benefits: np.ndarray


class Language(NamedTuple):
    """What a table's rules can say, for kernels."""

    has_values: bool
    has_addresses: bool
    has_constants: bool
    has_differences: bool
    immediates: int
    width: int  # of a history's equality bits
    distances: int  # a bit for each that a shape can follow
    words_kept: int
    lanes: int
    path_masks: np.ndarray  # longest first, down to 0 for the PC alone
    lags: np.ndarray  # of wildcard paths, those that are likeliest to hold first
    near_lags: int  # a bit for each
    path_items: int


@functools.lru_cache(64)
def language_of(p: Parameters) -> Language:
    callers = range(BRANCH_LAGS + 1, BRANCH_LAGS + 1 + p.caller_lags)
    lags = [*callers, *range(1, p.branch_lags + 1)]
    return Language(
        has_values="values" in p.streams,
        has_addresses="addresses" in p.streams,
        has_constants=p.constants > 0,
        has_differences=p.differences and p.constants > 0,
        immediates=p.immediates,
        width=p.width,
        distances=(1 << p.width) - 1 if p.shapes and p.histories else 0,
        words_kept=p.words_kept,
        lanes=p.lanes,
        path_masks=contexts_of(tuple(p.path_lengths[::-1]))[:, 0].copy(),
        lags=np.array(lags, np.int64),
        near_lags=p.near_lags,
        path_items=p.path_items,
    )
