"""EgDiff (Yang et al., ISCA 2026): the value of the load some distance back, plus a constant.

An entry names a place in the queues of recent values: first the stored words, from the latest
back, and then the loaded ones. A last place can hold 0, so that its difference is a constant. The
defaults are the paper's, which has only the loaded words.
"""

from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from lvpsim.hardware.predictors import path_table
from lvpsim.hardware.predictors.interface import (
    MAX_DISTANCE,
    Load,
    Outcome,
    Word,
    at_fetch,
    copy_store,
    copy_word,
)
from lvpsim.hardware.predictors.path_table import BRANCH_BITS, Table
from lvpsim.jit import hook

storage_bits = path_table.storage_bits

_LOAD, _STORE, _CONSTANT = 1, 2, 3  # reasons
_RING_MASK = MAX_DISTANCE - 1


class Parameters(path_table.TableParameters):
    """An entry holds a place in the queues, and a difference."""

    odds: tuple[int, ...] = Field(
        default=(1, 4, 4, 8, 8, 8, 8),
        min_length=1,
        max_length=15,
        description="a probabilistic counter's steps are taken once in so many times",
    )
    allocation_bits: int = Field(
        default=4, ge=0, le=16, description="a missed load seeks an entry once in 2 ** this"
    )
    silence: int = Field(
        default=300, ge=0, le=65535, description="values for which a wrong one silences the design"
    )
    reach: int = Field(default=32, ge=1, le=MAX_DISTANCE, description="loaded words in the queue")
    store_reach: int = Field(
        default=0, ge=0, le=MAX_DISTANCE, description="stored words in a second queue"
    )
    difference_bits: int = Field(default=64, ge=0, le=64, description="bits of a difference")
    constants: bool = Field(default=False, description="add a place that always holds 0")
    search: bool = Field(
        default=False, description="after a miss, go to a place with an equal word, not the next"
    )

    @property
    def places(self) -> int:
        return self.store_reach + self.reach + self.constants

    @property
    def payload_bits(self) -> int:
        return (self.places - 1).bit_length() + self.difference_bits

    @property
    def other_bits(self) -> int:
        return 64 * (self.reach + self.store_reach)


class State(NamedTuple):
    """The table, and rings by the numbers of loads and stores."""

    table: Table
    loaded: np.ndarray  # committed values
    stored: np.ndarray
    word_numbers: np.ndarray  # of fetched loads: `copy_word` counts the stores among them too
    places: int
    queued: int  # the places that are in a queue
    store_reach: int
    limit: int  # of a difference's size
    search: bool


def build(p: Parameters) -> State:
    path_bits = [BRANCH_BITS * length for length in p.paths]
    return State(
        table=path_table.build(p, p.size, path_bits, [("difference", "i8"), ("place", "i4")]),
        loaded=np.zeros(MAX_DISTANCE, np.int64),
        stored=np.zeros(MAX_DISTANCE, np.int64),
        word_numbers=np.zeros(MAX_DISTANCE, np.int64),
        places=p.places,
        queued=p.store_reach + p.reach,
        store_reach=p.store_reach,
        limit=max((1 << p.difference_bits) // 2 - 1, 0),
        search=p.search,
    )


@hook
def _store_at(load: Load, place: int) -> np.uint64:
    """Where the ring of stores has this place."""
    return np.uint64(load.store_number - 1 - place & _RING_MASK)


@hook
def _load_at(state: State, load: Load, place: int) -> np.uint64:
    """Where the rings of loads have this place."""
    return np.uint64(load.number - 1 - (place - state.store_reach) & _RING_MASK)


@hook
def predict(state: State, load: Load) -> Any:
    table = state.table
    match = path_table.find(table, load, load.path)
    entry = table.entries[match.slot]
    is_sure = path_table.is_sure(table, match) and not path_table.is_silent(table, load)
    distance = load.word_number - state.word_numbers[_load_at(state, load, entry.place)]
    state.word_numbers[load.number & _RING_MASK] = load.word_number
    if entry.place < state.store_reach:
        return copy_store(_STORE * is_sure, entry.place + 1, entry.difference)
    if entry.place == state.queued:
        return at_fetch(_CONSTANT * is_sure, entry.difference)
    return copy_word(_LOAD * is_sure, distance, entry.difference)


@hook
def _base(state: State, load: Load, place: int) -> int:
    """The committed word at a place."""
    if place < state.store_reach:
        return state.stored[_store_at(load, place)]
    return state.loaded[_load_at(state, load, place)] if place < state.queued else 0


@hook
def _fits(difference: int, limit: int) -> np.bool_:
    return np.uint64(difference + limit) <= np.uint64(2 * limit)


@hook
def _scan(state: State, load: Load, value: int, limit: int, start: int, stop: int) -> int:
    """The first place of this range whose word is within `limit` of the value, or -1."""
    for place in range(start, min(stop, state.store_reach)):
        if _fits(value - state.stored[_store_at(load, place)], limit):
            return place
    for place in range(max(start, state.store_reach), min(stop, state.queued)):
        if _fits(value - state.loaded[_load_at(state, load, place)], limit):
            return place
    is_constant = start <= state.queued < stop and _fits(value, state.limit)
    return state.queued if is_constant else -1


@hook
def _next_place(state: State, load: Load, value: int, last: int) -> int:
    """The place to try after `last`, which is -1 for a new entry.

    A search goes round the places for an equal word, and then for a near one. It can give -1.
    """
    if not state.search:
        return last - 1 if last > 0 else state.places - 1
    if last < 0 and state.places > state.queued and _fits(value, state.limit):
        return state.queued
    for turn in range(4 if state.limit else 2):
        limit = state.limit if turn >= 2 else 0
        start = 0 if turn & 1 else last + 1
        stop = last + 1 if turn & 1 else state.places
        place = _scan(state, load, value, limit, start, stop)
        if place >= 0:
            return place
    return -1


@hook
def _point(state: State, entry: Any, load: Load, value: int, place: int) -> None:
    difference = value - _base(state, load, place)
    entry.place = place
    entry.difference = difference if _fits(difference, state.limit) else 0


@hook
def update(state: State, load: Load, outcome: Outcome) -> None:
    table = state.table
    value = outcome.value
    match = path_table.find(table, load, load.path)
    entry = table.entries[match.slot]
    path_table.silence_if_wrong(table, load, outcome)
    if match.rank >= 0 and _base(state, load, entry.place) + entry.difference == value:
        path_table.reward(table, entry, load, outcome)
    else:
        seeks_entry = path_table.seeks_entry(table, match, load, outcome)
        if match.rank >= 0 and path_table.punish(table, entry, load):
            place = _next_place(state, load, value, np.int64(entry.place))
            if place >= 0:
                _point(state, entry, load, value, place)
        place = _next_place(state, load, value, -1) if seeks_entry else -1
        slot = path_table.allocate(table, match, load, load.path) if place >= 0 else -1
        if slot >= 0:
            _point(state, table.entries[slot], load, value, place)
    state.loaded[load.number & _RING_MASK] = value


@hook
def on_commit(state: State, word: Word) -> None:
    if word.is_store:
        state.stored[word.store_number & _RING_MASK] = word.value
