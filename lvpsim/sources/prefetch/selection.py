"""Replaying candidates, and filling the table with those that save the most.

Every entry has the same bits, so the most for an entry is the most for a bit. The lines that one
context asks for share an entry where they fit a footprint.
"""

import heapq
from typing import NamedTuple

import numpy as np

from lvpsim.hardware.rules.prefetch import table
from lvpsim.hardware.rules.prefetch.contents import CONTEXT_FIELDS, RULE, Contents, place
from lvpsim.hardware.rules.prefetch.parameters import Parameters
from lvpsim.hardware.rules.prefetch.table import (
    DELTA,
    DELTAS,
    LOADED,
    MOVES,
    PC,
    REGION,
    VALUE,
    Action,
)
from lvpsim.jit import kernel
from lvpsim.mining.query import Work
from lvpsim.sources.prefetch import events
from lvpsim.sources.prefetch.events import UNUSED, EventWindow, benefit, fate
from lvpsim.sources.prefetch.proposals import CANDIDATE
from lvpsim.sources.sampling import grouped
from lvpsim.trace.keys import Index, find

_TRIAL = 128  # rows on which all are tried first,
_TRIAL_SLACK = 0.1  # and the confidence by which they may fall short there
_MOST_MET = 1 << 22  # needs met by all the candidates together. Past it the least promising go.
_PROBES = 3  # that a request takes in replay
_WASTE = 0.5  # of a need's benefit: what an unused line costs,
_LEAST = 0.02  # and what a request must add


class _Replay(NamedTuple):
    starts: np.ndarray  # by candidate: its part of the next two
    needs: np.ndarray
    benefits: np.ndarray
    unused: np.ndarray
    tried: np.ndarray


@kernel
def _keys(contexts: np.ndarray) -> np.ndarray:
    keys = np.empty(len(contexts), np.int64)
    for i, (context, pc, feature) in enumerate(contexts):
        keys[i] = table.key_of(context, pc, feature)
    return keys


@kernel
def _matches(w: EventWindow, contexts: Index) -> tuple[np.ndarray, np.ndarray]:
    """Each time that a row has one of the contexts: its number, and the row."""
    found = np.empty((2, VALUE * len(w.kind)), np.int64)
    count = 0
    for row in range(len(w.kind)):
        is_value = w.kind[row] == LOADED
        if w.is_followed[row] and w.kind[row] & (MOVES | LOADED):
            for context in range(VALUE * is_value, VALUE + is_value):
                feature = table.feature_of(context, w.data[row], w.extra[row])
                number = find(contexts, table.key_of(context, w.pc[row], feature), 0)
                found[0, count] = number
                found[1, count] = row
                count = count + (number != 0)
    return found[0, :count].copy(), found[1, :count].copy()


@kernel
def _replay(
    w: EventWindow, candidates: np.ndarray, spans: np.ndarray, rows: np.ndarray, most: int
) -> _Replay:
    """Each candidate on up to `most` of the rows in its span."""
    tried = np.zeros(len(candidates), np.int64)
    room = 0
    for i in range(len(candidates)):
        tried[i] = min(spans[i, 1] - spans[i, 0], most)
        room += tried[i]
    starts = np.zeros(len(candidates) + 1, np.int64)
    unused = np.zeros(len(candidates), np.int64)
    needs = np.empty(room, np.int32)
    benefits = np.empty(room, np.float32)
    n = 0
    asked_by = np.full(len(w.needs), -1, np.int32)
    seed = 1
    for i, c in enumerate(candidates):
        size = spans[i, 1] - spans[i, 0]
        for j in range(tried[i]):
            seed = seed * 48271 % 0x7FFFFFFF  # a fixed step would fall in with a cycle
            row = rows[spans[i, 0] + (j if size == tried[i] else (j * size + seed % size) // most)]
            if c.action == Action.ADDRESS:
                line = (w.data[row] << c.shift) + c.offset >> 6
            else:
                line = (w.data[row] >> 6) + c.offset
            need = fate(w, row, line)
            unused[i] += need == UNUSED
            if need >= 0 and asked_by[need] != i:
                needs[n] = need
                benefits[n] = benefit(w, row, need)
                asked_by[need] = i
                n += 1
        starts[i + 1] = n
    return _Replay(starts, needs, benefits, unused, tried)


@kernel
def _gain(replay: _Replay, i: int, best: np.ndarray, take: bool) -> tuple[float, int, int]:
    """What a candidate adds to the best so far: benefit, needs met, and needs met better."""
    gain = 0.0
    new = 0
    better = 0
    for j in range(replay.starts[i], replay.starts[i + 1]):
        need = replay.needs[j]
        more = replay.benefits[j] - best[replay.needs[j]]
        if more > 0:
            gain += more
            new = new + (best[need] == 0)
            better += 1
            best[need] += more * take
    return gain, new, better


def _lines_of(rules: np.ndarray) -> np.ndarray:
    """Rules as candidates."""
    footprints = np.where(rules["action"] == Action.FOOTPRINT, rules["footprint"], 1)
    rule, offset = np.nonzero(footprints[:, None] >> np.arange(REGION) & 1)
    found = np.zeros(len(rule), CANDIDATE)
    for name in CANDIDATE.names or ():
        found[name] = rules[name][rule]
    found["offset"] += offset
    return found


def _contexts(rules: np.ndarray) -> np.ndarray:
    return _keys(np.column_stack([rules[name] for name in CONTEXT_FIELDS]))


def _unimplied(candidates: np.ndarray, is_sure: np.ndarray) -> np.ndarray:
    """Which have no sure candidate with the same line and a shorter context."""
    sure = set(candidates[is_sure].tolist())
    found = []
    for context, pc, feature, *line in candidates.tolist():
        shorter = [(PC, pc, 0, *line)] if PC < context < table.ANY else []
        if context == DELTAS:
            shorter.append((DELTA, pc, feature & 2 * table.FAR - 1, *line))
        found.append(sure.isdisjoint(shorter))
    return np.array(found, np.bool_)


def _greedy(
    w: EventWindow, replay: _Replay, p: Parameters, work: Work
) -> dict[int, tuple[float, int]]:
    """The chosen candidates, each with the benefit that it adds and the needs that it meets better.

    A gain can only fall as others are chosen, so only the best is worked out again.
    """
    best = np.zeros(len(w.needs), np.float32)
    chosen = {}
    met = np.diff(replay.starts).tolist()
    unused = replay.unused.tolist()
    usual = float(np.mean(w.latency, where=w.latency > 0))
    scored = np.count_nonzero(w.latency) / np.count_nonzero(w.is_followed[w.needs])
    queue = [(-np.inf, i) for i, n in enumerate(met) if n >= p.confidence * (n + unused[i] + 1)]
    while queue:
        _, i = heapq.heappop(queue)
        gain, new, better = _gain(replay, i, best, False)
        work.add(met[i])
        wasted = scored * unused[i]
        used = (new + better) / 2  # a line that is only sooner is half
        gain -= _WASTE * usual * wasted
        is_exact = used >= p.confidence * (used + wasted)
        if better < p.min_support or gain < _LEAST * usual * scored * met[i] or not is_exact:
            continue
        if queue and gain < -queue[0][0]:
            heapq.heappush(queue, (-gain, i))
        else:
            _gain(replay, i, best, True)
            chosen[i] = gain, better
    return chosen


def _entries(
    candidates: np.ndarray, replay: _Replay, chosen: dict[int, tuple[float, int]]
) -> np.ndarray:
    """The chosen candidates as rules. Lines of one context share a rule's footprint if they fit."""
    rules = np.zeros(len(chosen), RULE)
    count = 0
    for i in sorted(chosen):  # by context, and then by delta
        candidate = candidates[i]
        rule = rules[count - 1]
        fits = (
            count > 0
            and candidate["action"] == Action.FOOTPRINT
            and all(rule[name] == candidate[name] for name in CONTEXT_FIELDS)
            and candidate["offset"] - rule["offset"] < REGION
        )
        if not fits:
            rule = rules[count]
            count += 1
            for name in CANDIDATE.names or ():
                rule[name] = candidate[name]
            rule["confidence"] = 1
        if rule["action"] == Action.FOOTPRINT:
            rule["footprint"] |= 1 << candidate["offset"] - rule["offset"]
        met = int(replay.starts[i + 1] - replay.starts[i])
        gain, support = chosen[i]
        rule["confidence"] = min(rule["confidence"], met / (met + replay.unused[i]))
        rule["support"] += support
        rule["benefit"] += gain
    return rules[:count]


def select(
    w: EventWindow, proposed: np.ndarray, old: Contents, p: Parameters, work: Work
) -> Contents:
    """The table's rules compete with the proposed. Those that the window cannot judge fade."""
    candidates = np.unique(np.concatenate([proposed, _lines_of(old.rules)]))
    if not (len(candidates) and w.latency.any()):
        return old
    index = events.index_for(len(candidates))
    numbers = events.numbered(index, _contexts(candidates), True)
    starts, rows = grouped(*_matches(w, index), len(index.keys))
    spans = np.column_stack([starts[numbers], starts[numbers + 1]])
    trial = _replay(w, candidates, spans, rows, _TRIAL)
    met = np.diff(trial.starts)
    confidence = met / np.maximum(met + trial.unused, 1)
    is_good = (met > 0) & (confidence >= p.confidence - _TRIAL_SLACK)
    good = np.flatnonzero(is_good)
    good = good[_unimplied(candidates[good], (trial.unused * 16 < met)[good])]
    promise = np.diff(
        np.append(0, np.cumsum(trial.benefits[: trial.starts[-1]], dtype=float))[trial.starts]
    )
    good = good[np.argsort(-promise[good] / trial.tried[good], kind="stable")]
    good = np.sort(good[np.cumsum(spans[good, 1] - spans[good, 0]) <= _MOST_MET])
    replay = _replay(w, candidates[good], spans[good], rows, len(rows))
    work.add(len(w.kind) + 2 * len(rows) + _PROBES * (trial.tried.sum() + replay.tried.sum()))
    rules = _entries(candidates[good], replay, _greedy(w, replay, p, work))
    own = events.numbered(index, _contexts(old.rules), False)
    is_unseen = starts[own + 1] - starts[own] < 2 * p.min_support
    faded = old.rules[is_unseen & ~np.isin(_contexts(old.rules), _contexts(rules))]
    faded["benefit"] *= p.memory
    rules = np.concatenate([rules, faded[faded["benefit"] >= 1]])
    rules = rules[np.argsort(-rules["benefit"], kind="stable")]
    return Contents(rules[place(rules, p).slots >= 0])
