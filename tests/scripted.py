"""A plug-in that predicts as a file tells it to, and writes what it is shown into two others."""

from typing import NamedTuple

import numpy as np

from lvpsim.plugin import DesignParameters, at_fetch, copy_store, copy_word, read_early

VALUE, WORD, STORE, EARLY = range(4)
ACTION = np.dtype([(name, "i8") for name in ("reason", "how", "operand", "distance")])
_OF_A_LOAD = "word_number", "store_number", "stores_fetched", "commits_at_fetch", "commits"
_OF_AN_OUTCOME = "reason", "correct", "stale", "covered", "fetch_cycle", "done_cycle"
SEEN = np.dtype([(name, "i8") for name in (*_OF_A_LOAD, *_OF_AN_OUTCOME)])
_OF_A_WORD = "pc", "value", "address", "size", "is_store", "word_number", "store_number"
COMMITTED = np.dtype([(name, "i8") for name in (*_OF_A_WORD, "ready_cycle")])
STORES, COMMITS = range(2)


class Parameters(DesignParameters):
    files: str = ""


class State(NamedTuple):
    actions: np.ndarray
    seen: np.ndarray
    committed: np.ndarray
    counts: np.ndarray


def storage_bits(parameters):
    return 0


def build(parameters):
    names = "actions", "seen", "committed"
    arrays = (np.asarray(np.load(f"{parameters.files}.{name}.npy", "r+")) for name in names)
    return State(*arrays, np.zeros(2, np.int64))


def predict(state, load):
    seen = state.seen[load.number]
    seen.word_number = load.word_number
    seen.store_number = load.store_number
    seen.stores_fetched = state.counts[STORES]
    seen.commits_at_fetch = state.counts[COMMITS]
    action = state.actions[load.number]
    if action.how == WORD:
        return copy_word(action.reason, action.distance, action.operand)
    if action.how == STORE:
        return copy_store(action.reason, action.distance, action.operand)
    if action.how == EARLY:
        return read_early(action.reason, action.operand)
    return at_fetch(action.reason, action.operand)


def update(state, load, outcome):
    seen = state.seen[load.number]
    seen.commits = state.counts[COMMITS]
    seen.reason = outcome.reason
    seen.correct = outcome.correct
    seen.stale = outcome.stale
    seen.covered = outcome.covered
    seen.fetch_cycle = outcome.fetch_cycle
    seen.done_cycle = outcome.done_cycle


def on_store(state, pc, number):
    state.counts[STORES] = number + 1


def on_commit(state, word):
    committed = state.committed[state.counts[COMMITS]]
    state.counts[COMMITS] += 1
    committed.pc = word.pc
    committed.value = word.value
    committed.address = word.address
    committed.size = word.size
    committed.is_store = word.is_store
    committed.word_number = word.word_number
    committed.store_number = word.store_number
    committed.ready_cycle = word.ready_cycle
