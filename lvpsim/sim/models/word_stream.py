"""The word stream as a model runs it: what each recent word supplied to a copy, and when.

Time is counted in cycles in a core, and otherwise in values.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from lvpsim.hardware.predictors.interface import (
    COPY_STORE,
    MAX_DISTANCE,
    TICKETS,
    Load,
    Prediction,
    Word,
)
from lvpsim.jit import Int, choose, hook
from lvpsim.sim.models import shadow, slices
from lvpsim.sim.other_words import NO_WORDS, OtherWords

_WORD = np.dtype(
    [
        *((name, "i8") for name in ("pc", "value", "address", "store_number")),
        ("supplied", "i8"),  # what a copy gets before the word is known: a prediction may be wrong
        ("ready", "i8"),  # the cycle from which it gets that
        ("done", "i8"),  # the cycle in which the true value is there
        ("known", "i8"),  # the time from which a copy gets the true value
        ("size", "u1"),
        ("is_store", "?"),
    ],
    align=True,
)
_STORE = np.dtype([("value", "i8"), ("ready", "i8")], align=True)
_IN_FLIGHT = np.dtype(
    [
        *((name, "i8") for name in ("word_number", "store_number", "fetch_cycle", "done_cycle")),
        ("branch_cycle", "i8"),
        ("stale", "?"),
    ],
    align=True,
)
_COUNTS = np.dtype([(name, "i8") for name in ("words", "stores", "committed", "others")])


class WordStream(NamedTuple):
    """The state of the stream. Only `others` and the two flags after it change between steps."""

    words: np.ndarray  # a ring, by word number
    stores: np.ndarray  # a ring, by store number
    in_flight: np.ndarray  # by ticket
    counts: np.ndarray  # one record
    shadow: np.ndarray
    slices: np.ndarray
    reads_early: bool
    l1_latency: int
    others: np.ndarray
    has_store_values: bool
    has_addresses: bool


class Supply(NamedTuple):
    """What a prediction gives its load. The reason is 0 if it gives nothing."""

    reason: Int
    value: Int
    ready: Int  # the cycle


def build(facts: Collection[str], in_flight: int, l1_latency: int) -> WordStream | None:
    """None for a design that does not use it. About `in_flight` loads wait to be learned."""
    if "word_stream" not in facts:
        return None
    return WordStream(
        np.zeros(1 << (4 * in_flight + MAX_DISTANCE).bit_length(), _WORD),
        np.zeros(MAX_DISTANCE, _STORE),
        np.zeros(TICKETS, _IN_FLIGHT),
        np.zeros(1, _COUNTS),
        shadow.build(),
        slices.build(),
        "early_reads" in facts,
        l1_latency,
        *NO_WORDS,
    )


def for_step(stream: WordStream | None, others: OtherWords | None) -> WordStream | None:
    if stream is None:
        return None
    assert others
    stream.counts["others"] = 0
    return stream._replace(
        others=others.words,
        has_store_values=others.has_store_values,
        has_addresses=others.has_addresses,
    )


@hook
def _word(stream: WordStream, number: int) -> Any:
    return stream.words[np.uint64(number & len(stream.words) - 1)]


@hook
def next_other(stream: WordStream) -> Any:
    return stream.others[np.uint64(stream.counts[0].others)]


@hook
def has_other(stream: WordStream, number: int) -> bool:
    """Whether a word that is not eligible comes before the value of this number."""
    return next_other(stream).before <= number


@hook
def add_other(stream: WordStream, state: Any, on_store: Any, ready: int, commit: int) -> None:
    """Take the next word that is not eligible. A store with no value stays out of the stream."""
    counts = stream.counts[0]
    other = next_other(stream)
    counts.others += 1
    size = np.int64(other.size)
    if other.is_store & stream.reads_early:
        has_value = stream.has_store_values
        shadow.store(stream.shadow, other.address, size, other.value, has_value, commit)
    if other.is_store and not stream.has_store_values:
        return
    word = _word(stream, counts.words)
    word.pc = other.pc
    word.value = word.supplied = other.value
    word.address = other.address
    word.size = size
    word.is_store = other.is_store
    word.store_number = counts.stores
    word.ready = word.done = word.known = ready
    counts.words += 1
    if other.is_store:
        stored = stream.stores[np.uint64(counts.stores & MAX_DISTANCE - 1)]
        stored.value = other.value
        stored.ready = ready
        on_store(state, other.pc, counts.stores)
        counts.stores += 1


@hook
def fetch(
    stream: WordStream, ticket: int, value: int, address: int, size: int, now: int, cycle: int
) -> None:
    """Begin an eligible word. No copy can reach it until `add_load` is called."""
    counts = stream.counts[0]
    word = _word(stream, counts.words)
    word.value = value
    word.address = address
    word.size = size
    noted = stream.in_flight[np.uint64(ticket)]
    noted.word_number = counts.words
    noted.store_number = counts.stores
    noted.fetch_cycle = cycle
    noted.branch_cycle = 0
    noted.stale = True
    if stream.reads_early & stream.has_addresses:
        noted.stale = shadow.load(stream.shadow, address, size, value, now)


@hook
def add_load(stream: WordStream, load: Load, supply: Supply, done: int, known: int) -> None:
    """End an eligible word, whose load returns in the cycle `done`."""
    word = _word(stream, load.word_number)
    word.pc = load.pc
    word.is_store = False
    word.store_number = load.store_number
    word.supplied = choose(supply.reason > 0, supply.value, word.value)
    word.ready = choose(supply.reason > 0, min(supply.ready, done), done)
    word.done = done
    word.known = known
    stream.in_flight[load.ticket].done_cycle = done
    stream.counts[0].words += 1


@hook
def copied(stream: WordStream, prediction: Prediction, now: int) -> Supply:
    """A copy takes what its producer supplied. Adding a constant takes a cycle."""
    counts = stream.counts[0]
    if prediction.how == COPY_STORE:
        earlier = counts.stores
        stored = stream.stores[np.uint64(earlier - prediction.distance & MAX_DISTANCE - 1)]
        value = stored.value
        ready = stored.ready
    else:
        earlier = counts.words
        word = _word(stream, earlier - prediction.distance)
        value = choose(word.known <= now, word.value, word.supplied)
        ready = word.ready
    exists = (prediction.distance > 0) & (prediction.distance <= min(earlier, MAX_DISTANCE))
    ready = max(ready, now) + (prediction.operand != 0)
    return Supply(prediction.reason * exists, value + prediction.operand, ready)


@hook
def read(
    stream: WordStream,
    load: Load,
    prediction: Prediction,
    hits: bool,
    address: int,
    value: int,
    ready: int,
) -> Supply:
    """An early read. A trace does not say what another address held, so that is never right."""
    is_right = (prediction.operand == address) & (not stream.in_flight[load.ticket].stale)
    reason = prediction.reason * (hits & stream.has_addresses)
    return Supply(reason, choose(is_right, value, ~value), ready)


@hook
def commit(stream: WordStream | None, state: Any, on_commit: Any, stop: int) -> None:
    """Show a design the words up to this number, but for any that the ring has lost."""
    if stream is not None:
        counts = stream.counts[0]
        first = max(counts.committed, counts.words + 1 - len(stream.words))
        counts.committed = stop
        for number in range(first, stop):
            word = _word(stream, number)
            ready = choose(word.supplied == word.value, word.ready, word.done)
            size: Any = np.int64(word.size)
            on_commit(
                state,
                Word(
                    word.pc,
                    word.value,
                    word.address,
                    size,
                    word.is_store,
                    number,
                    word.store_number,
                    ready,
                ),
            )
