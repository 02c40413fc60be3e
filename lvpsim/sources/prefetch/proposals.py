"""A window as a database, and its patterns as candidate rules for one line each.

A row is an access that moved to a new line, or a loaded value. Its items are its contexts, and then
the actions that would have met a need: a line's delta, or a shift and a base for the value. The
contexts that a pattern lacks are its wildcards.
"""

import numpy as np

from lvpsim.hardware.rules.prefetch import table
from lvpsim.hardware.rules.prefetch.parameters import BASE_BITS, OFFSET_BITS, WAYS, Parameters
from lvpsim.hardware.rules.prefetch.table import (
    ANY,
    DELTA,
    DELTAS,
    LOADED,
    MOVES,
    NEEDS,
    PC,
    VALUE,
    Action,
)
from lvpsim.jit import kernel
from lvpsim.mining.lvp import mine_streams
from lvpsim.mining.query import Work
from lvpsim.sources.databases import ACTION, Items, Miner, Request, mined_by
from lvpsim.sources.prefetch.events import EventWindow
from lvpsim.sources.sampling import scattered

# A rule for one line. Its offset is a delta, or for Action.ADDRESS the base.
CANDIDATE = np.dtype(
    [(name, np.int64) for name in ("context", "pc", "feature", "action", "offset", "shift")]
)
_TYPE = 60  # a context's label has its kind, plus 1, from this bit on. A PC's word comes before.
_WORD = 52  # the bit at which a value's label has its word
_SHIFT = 56  # the bit at which an action's label has its shift plus 1
_OFFSETS = 1 << BASE_BITS
_CONTEXTS = 5  # items of a row
_NEAR = 6  # its deltas within a region,
_SEARCHED = 32  # and the needs that are searched for them
_AHEAD = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24])  # later moves of the same instruction
_FOLLOWERS = 3  # the needs after a value that it may have led to,
_SHIFTS = 5  # and the shifts that are tried
_SHARE = 1000  # the least support is one in so many rows
_SOON = 32  # rows within which a need must follow
_LOADS = 48  # instructions that the LVP miner is given,
_MOVES = 256  # the moves of each,
_LENGTH = 9  # and its longest pattern


@kernel
def _labels(w: EventWindow, rows: np.ndarray, later: np.ndarray) -> np.ndarray:
    """`later` has, for each row, some rows of the same instruction; or -1."""
    width = max(_NEAR + later.shape[1], _FOLLOWERS * _SHIFTS)
    labels = np.zeros((len(rows), _CONTEXTS + width), np.int64)
    farthest = 1 << OFFSET_BITS - 1
    for i, row in enumerate(rows):
        line = w.data[row] >> 6
        first = w.earlier[row]
        at = _CONTEXTS
        action = -1 << 63
        if w.kind[row] == LOADED:
            labels[i, 0] = VALUE + 1 << _TYPE | w.extra[row] << _WORD | w.pc[row]
            for need in w.needs[first : first + _FOLLOWERS]:
                for shift in range(_SHIFTS):
                    base = w.data[need] - (w.data[row] << shift)
                    if -_OFFSETS <= 2 * base < _OFFSETS and w.data[row]:
                        labels[i, at] = action | shift + 1 << _SHIFT | base % _OFFSETS
                        at += 1
            continue
        for context in range(_CONTEXTS):
            feature = table.feature_of(context, w.data[row], w.extra[row])
            labels[i, context] = context + 1 << _TYPE | (feature if context else w.pc[row])
        for need in w.needs[first : first + _SEARCHED]:
            delta = (w.data[need] >> 6) - line
            if 0 < abs(delta) < table.REGION and at < _CONTEXTS + _NEAR:
                labels[i, at] = action | delta % _OFFSETS
                at += 1
        for other in later[i]:
            delta = (w.data[other] >> 6) - line
            if other >= 0 and 0 < abs(delta) < farthest:
                labels[i, at] = action | delta % _OFFSETS
                at += 1
    return labels.view(np.uint64)


class _Moves:
    """The rows that moved to a new line, instruction by instruction."""

    def __init__(self, w: EventWindow) -> None:
        rows = np.flatnonzero(w.kind & MOVES)
        self._w = w
        self.rows = rows[np.argsort(w.pc[rows], kind="stable")]
        self.pcs, self.starts, self.counts = np.unique(
            w.pc[self.rows], return_index=True, return_counts=True
        )
        self.needs = np.add.reduceat(w.kind[self.rows] & NEEDS, self.starts) if len(rows) else rows
        self._places = np.zeros(len(w.kind), np.int64)
        self._places[self.rows] = np.arange(len(rows))

    def later(self, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        w = self._w
        own = rows[:, None]
        others = np.append(self.rows, 0).take(self._places[own] + steps, mode="clip")
        is_near = (own < others) & (others <= own + w.ahead) & (w.pc[others] == w.pc[own])
        return np.where(is_near & (steps > 0), others, -1)


def _period(pattern: str) -> int:
    """Of a shape that goes round at least twice, or 0."""
    s = pattern.split()
    for period in range(1, len(s) // 2 + 1):
        pairs = [(a, b) for a, b in zip(s, s[period:], strict=False) if "*" not in (a, b)]
        if len(pairs) >= period and all(a == b for a, b in pairs):
            return period
    return 0


def _cycles(
    w: EventWindow, moves: _Moves, rows: np.ndarray, p: Parameters, work: Work
) -> np.ndarray:
    """The LVP miner finds the cycle in an instruction's deltas. Whole turns of it lead on."""
    periods = np.zeros(len(moves.pcs) + 1, np.int64)
    for load in np.argsort(-moves.needs, kind="stable")[:_LOADS]:
        count = min(moves.counts[load], _MOVES)
        start = moves.starts[load] + (moves.counts[load] - count) // 2
        deltas = (w.extra[moves.rows[start : start + count]] & 2 * table.FAR - 1).astype(np.uint64)
        support = max(int(count) // 16, 2)
        found = mine_streams([deltas], support, support, _LENGTH, 1, work=work)
        cycles = [(x.support * x.length, period) for x in found if (period := _period(x.sequence))]
        periods[load] = max(cycles, default=(0, 0))[1]
    return periods[np.searchsorted(moves.pcs, w.pc[rows]), None] * _AHEAD


def _constants(labels: np.ndarray, support: int, work: Work) -> np.ndarray:
    """The patterns of length 1 in each context's stream of actions, as `Found.patterns`."""
    rows, columns = np.nonzero(labels[:, _CONTEXTS:])
    actions, action = np.unique(labels[rows, _CONTEXTS + columns], return_inverse=True)
    found = []
    pcs = np.unique(labels[:, 0], return_inverse=True)[1]
    for column in range(_CONTEXTS):
        features = np.unique(labels[:, column], return_inverse=True)[1]
        keys = (pcs[rows] * len(labels) + features[rows]) * len(actions) + action
        _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
        firsts = firsts[counts >= support]
        own = labels[rows[firsts]]
        chosen = actions[action[firsts]]
        found.append(np.column_stack([own[:, 0], own[:, column] * (column > 0), chosen]))
        if column == DELTAS:
            found.append(np.column_stack([0 * chosen, own[:, column], chosen]))
    work.add(_CONTEXTS * len(rows))
    return np.sort(np.concatenate(found), axis=1)


def _candidates(patterns: np.ndarray) -> np.ndarray:
    """Those whose contexts the table can look up."""
    first, second, action = patterns.view(np.int64).T
    first, second = np.where(first == 0, second, first), second * (first != 0)
    kind = (first >> _TYPE) - 1
    other = (second >> _TYPE) - 1
    found = np.zeros(len(patterns), CANDIDATE)
    rest = (1 << _TYPE) - 1
    found["context"] = np.where(kind == DELTAS, ANY, np.maximum(kind, other))
    found["pc"] = first & table.PC_MASK * (kind != DELTAS)
    found["feature"] = (
        np.select([kind == DELTAS, kind == VALUE], [first, first >> _WORD & 255], second) & rest
    )
    found["offset"] = (action + _OFFSETS // 2) % _OFFSETS - _OFFSETS // 2
    found["action"] = np.where(kind == VALUE, Action.ADDRESS, Action.FOOTPRINT)
    found["shift"] = np.where(kind == VALUE, (action >> _SHIFT & 7) - 1, 0)
    is_alone = np.isin(kind, (PC, DELTAS, VALUE)) & (second == 0)
    return found[is_alone | ((kind == PC) & (other >= DELTA))]


def _rows(w: EventWindow, most: int) -> np.ndarray:
    """Those that can teach the most: moves that missed, and what a need soon follows."""
    is_near = np.zeros(len(w.kind), np.bool_)
    is_near[:-_SOON] = w.earlier[_SOON:] > w.earlier[:-_SOON]
    kinds = w.kind == MOVES | NEEDS, (w.kind == MOVES) & is_near, (w.kind == LOADED) & is_near
    each = (np.flatnonzero(is_one & w.is_followed) for is_one in kinds)
    quotas = zip(each, (most // 2, most // 8, 3 * most // 8), strict=True)
    return np.sort(np.concatenate([rows[scattered(len(rows), quota)] for rows, quota in quotas]))


def propose(
    w: EventWindow, miner: Miner | None, p: Parameters, work: Work
) -> tuple[np.ndarray, int]:
    """Candidates, and the bytes that mining took. With no general miner, LVP's is used."""
    moves = _Moves(w)
    rows = _rows(w, p.mined_samples)
    steps = _AHEAD if miner else _cycles(w, moves, rows, p, work)
    labels = _labels(w, rows, moves.later(rows, steps))
    support = max(len(rows) // _SHARE, 3)
    # Most bases occur once. A first scan drops what is rare, and an action that a row has twice.
    actions = np.sort(labels[:, _CONTEXTS:], axis=1)
    actions[:, 1:] *= actions[:, 1:] != actions[:, :-1]
    _, inverse, counts = np.unique(actions, return_inverse=True, return_counts=True)
    labels[:, _CONTEXTS:] = actions * (counts[inverse.reshape(actions.shape)] >= support)
    work.add(_SEARCHED * len(rows) + 2 * actions.size)
    if not len(labels := labels[(labels >= ACTION).any(axis=1)]):
        return np.zeros(0, CANDIDATE), 0
    if miner is None:
        return _candidates(_constants(labels, support, work)), 3 * labels.nbytes
    items = Items(labels, np.minimum(np.arange(labels.shape[1]), _CONTEXTS))
    found = mined_by(miner, items, Request(support, 3, 2 * p.sets * WAYS), work)
    return _candidates(found.patterns), labels.nbytes + found.memory
