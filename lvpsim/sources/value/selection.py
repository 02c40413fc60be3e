"""Choosing rules by the benefit of their new right values per bit, until the table is full."""

import heapq
from typing import NamedTuple

import numpy as np

from lvpsim.hardware.rules.value.contents import RULE, Action, Contents
from lvpsim.hardware.rules.value.parameters import WAYS, Parameters
from lvpsim.jit import hook, kernel
from lvpsim.mining.query import Work
from lvpsim.sources.value import contexts
from lvpsim.sources.value.candidates import HIT, Candidates, ContextRows, gather, survivors
from lvpsim.sources.value.contexts import Floor, passes
from lvpsim.sources.value.proposal import Proposal
from lvpsim.sources.value.shapes import choose_shapes
from lvpsim.sources.value.window import Histories, ValueWindow, replay

_HIT_CYCLES = 5
_MOST_CYCLES = 200


class _Budget(NamedTuple):
    ways: np.ndarray  # left in each set
    left: np.ndarray  # by action: the constants or histories that are left for it,
    bits: np.ndarray  # and the bits of one
    rule_bits: int


@hook
def _claim(rows: ContextRows, candidates: Candidates, c: int, take: bool) -> tuple[int, int, int]:
    """A candidate's matches, right values and their benefit among the free rows."""
    shapes = candidates.shapes[c]
    follows_shape = candidates.rules[c].action == Action.SHAPE
    constant = np.int64(candidates.rules[c].constant)
    matches = right = benefit = 0
    for i in range(np.uint64(candidates.start[c]), np.uint64(candidates.stop[c])):
        match = rows.free[i]
        is_right = rows.value[i] == constant
        if follows_shape:
            matching = rows.matched[i] & shapes
            match &= matching != 0
            is_right = rows.right[i] & matching & -matching != 0  # the first of them predicts
        matches += match
        right += match & is_right
        benefit += rows.benefit[i] * (match & is_right)
        rows.free[i] ^= match & take
    return matches, right, benefit


@kernel
def _greedy(
    rows: ContextRows, candidates: Candidates, budget: _Budget, floor: Floor, paid: np.ndarray
) -> tuple[np.ndarray, int]:
    """The rules chosen, in order, and the work. A benefit is worked out only when it leads."""
    chosen = np.empty(len(candidates.start), np.int64)
    count = work = 0
    # Each starts as if its constant or history were already paid for.
    own_bits = [1 if is_history else budget.rule_bits for is_history in candidates.is_history]
    heap = [(-candidates.bound[c] / own_bits[c], c) for c in range(len(chosen))]
    heapq.heapify(heap)
    while heap:
        _, c = heapq.heappop(heap)
        work += 16
        rule = candidates.rules[c]
        takes_entry = not candidates.is_history[c]
        need = candidates.needs[c]
        if takes_entry and not budget.ways[candidates.sets[c]]:
            continue
        if not (paid[need] or budget.left[rule.action]):
            continue
        matches, right, benefit = _claim(rows, candidates, c, False)
        work += candidates.stop[c] - candidates.start[c]
        judged = matches if takes_entry else right  # the rules for any load have passed already
        if not passes(floor, judged + rule.evidence, right + rule.evidence):
            continue
        bits = own_bits[c] + (0 if paid[need] else budget.bits[rule.action])
        per_bit = (benefit + rule.benefit) / bits
        if heap and per_bit < -heap[0][0]:
            heapq.heappush(heap, (-per_bit, c))
            continue
        _claim(rows, candidates, c, True)
        work += candidates.stop[c] - candidates.start[c]
        budget.left[rule.action] -= not paid[need]
        paid[need] = True
        rule.evidence += right
        rule.benefit += benefit
        if takes_entry:
            budget.ways[candidates.sets[c]] -= 1
            chosen[count] = c
            count += 1
    return chosen[:count], work


def _benefits(window: ValueWindow, p: Parameters) -> np.ndarray:
    """A slow load's value saves more cycles."""
    if window.latency is None:
        return np.full(len(window.load), HIT, np.int32)
    cycles = np.clip(window.latency, _HIT_CYCLES, _MOST_CYCLES) - _HIT_CYCLES
    return (HIT * (1 + p.cycle_worth * cycles)).astype(np.int32)


def select(
    window: ValueWindow,
    h: Histories,
    proposal: Proposal,
    p: Parameters,
    work: Work,
    old: Contents,
    trial: int,
) -> Contents:
    """The rules for any load, then those with a PC from the best per bit down.

    The `old` rules compete too, with credit for their past. Shapes are tried on `trial` rows.
    """
    order = contexts.by_context(window, p, work)
    history = replay(h, order, window.in_flight[order], p.depth)
    proposed = list({s.signature: s for s in [*old.shapes, *proposal.shapes]}.values())
    shapes, portable = choose_shapes(
        proposed if p.histories else [], window, h, order, p, trial, work
    )
    matched, right = np.zeros((2, len(order)), np.int64)
    any_load = np.zeros(portable, RULE)
    any_load["any_load"] = True
    any_load["action"] = Action.SHAPE
    any_load["shape"] = range(portable)
    for i, shape in enumerate(shapes):
        test = contexts.test_of(shape, p, history)
        support, hits = contexts.mark(test, history, i, matched, right)
        if i < portable:
            any_load["support"][i] = support
            any_load["confidence"][i] = hits / max(support, 1)
    work.add(len(order) * (3 * p.depth + 2 * len(shapes)))
    table = Contents(shapes, any_load)

    free = np.ones(len(order), np.bool_) if window.covered is None else ~window.covered[order]
    rows = ContextRows(window.value[order], _benefits(window, p)[order], matched, right, free)
    installed = survivors(old, table, p)
    candidates = gather(window, order, rows, table, proposal.pairs, installed, p, work)
    if not len(candidates.rules):
        return table
    budget = _Budget(
        ways=np.full(p.rules // WAYS, WAYS),
        left=np.array([p.constants, p.histories]),
        bits=np.array([64, p.history_bits]),
        rule_bits=p.rule_bits,
    )
    paid = np.zeros(len(candidates.needs), np.bool_)
    chosen, spent = _greedy(rows, candidates, budget, contexts.floor_of(p), paid)
    work.add(spent)
    return table._replace(rules=np.concatenate([any_load, candidates.rules[chosen]]))
