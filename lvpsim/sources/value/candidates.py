"""The rules with a PC that compete for a table: the new ones of a window, and the installed.

A history competes too. It takes no entry, but lets the rules for any load serve one more load.
"""

from typing import NamedTuple

import numpy as np

from lvpsim.hardware.rules.names import combine, find
from lvpsim.hardware.rules.value.contents import RULE, Action, Contents, context_of
from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.hardware.rules.value.table import place
from lvpsim.mining.query import Work
from lvpsim.sources.databases import ACTION
from lvpsim.sources.value import contexts
from lvpsim.sources.value.contexts import COUNTED
from lvpsim.sources.value.proposal import constant_action, context_item, follow_action
from lvpsim.sources.value.window import ValueWindow

HIT = 16  # the benefit of a right value for a load that hits in L1


class ContextRows(NamedTuple):
    """The window in context order."""

    value: np.ndarray
    benefit: np.ndarray
    matched: np.ndarray  # a bit for each shape
    right: np.ndarray
    free: np.ndarray  # whether no chosen rule predicts it yet


class Candidates(NamedTuple):
    """The competitors, each with what selection needs to know of it."""

    rules: np.ndarray  # `evidence` and `benefit` are from earlier windows
    is_history: np.ndarray
    start: np.ndarray  # the rows of its context
    stop: np.ndarray
    shapes: np.ndarray  # a bit for each that it follows
    bound: np.ndarray  # on its benefit
    sets: np.ndarray
    needs: np.ndarray  # the number of its constant or history, which candidates share


class _Contexts(NamedTuple):
    """Every context of the window: a range of its rows in context order."""

    ranges: np.ndarray  # rows of (start, stop, path length)
    firsts: np.ndarray  # a row of the window in each
    paths: np.ndarray
    labels: np.ndarray


class _Fresh(NamedTuple):
    rules: np.ndarray
    contexts: np.ndarray  # each one's place in _Contexts
    is_history: np.ndarray

    def where(self, chosen: np.ndarray) -> "_Fresh":
        return _Fresh._make(column[chosen] for column in self)


def _contexts_of(window: ValueWindow, order: np.ndarray, p: Parameters, least: int) -> _Contexts:
    ranges = contexts.ranges(window.load[order], window.path[order], p, least)
    starts, _, lengths = ranges.T
    firsts = order[starts]
    paths = window.path[firsts].view(np.uint64) & contexts.MASKS[lengths]
    return _Contexts(ranges, firsts, paths, context_of(window.keys(firsts), lengths, paths))


def _histories(ranges: np.ndarray) -> np.ndarray:
    """A history for each context that is a whole load."""
    starts, stops, lengths = ranges.T
    loads = np.flatnonzero(lengths == 0)
    found = np.zeros(len(loads), COUNTED)
    found["context"] = loads
    found["action"] = Action.SHAPE
    found["matches"] = found["right"] = (stops - starts)[loads]
    return found


def _fresh(
    window: ValueWindow,
    found: _Contexts,
    rows: ContextRows,
    table: Contents,
    pairs: np.ndarray | None,
    p: Parameters,
    work: Work,
) -> _Fresh:
    """The proposed rules that pass the floor, and the histories."""
    starts, stops, lengths = found.ranges.T
    items = context_item(found.labels)
    is_wanted = stops - starts >= p.min_support
    if pairs is not None:
        is_wanted &= (find(items, pairs[:, 0]) >= 0) | (lengths == 0)
    wanted = np.flatnonzero(is_wanted)
    ranges = found.ranges[wanted]
    floor = contexts.floor_of(p)
    constants = contexts.constant_candidates(rows.value, ranges, floor)
    histories = _histories(ranges if len(table.rules) else ranges[:0])
    shapes = contexts.shape_candidates(rows.matched, rows.right, ranges, floor)
    counted = np.concatenate([constants, histories, shapes])
    work.add(3 * (stops - starts)[wanted].sum())

    is_history = np.zeros(len(counted), np.bool_)
    is_history[len(constants) : len(constants) + len(histories)] = True
    context = wanted[counted["context"]]
    load = window.load[found.firsts[context]]
    rules = np.zeros(len(counted), RULE)
    rules["pc"] = window.loads.keys[load]
    rules["word"] = window.loads.words[load]
    rules["path_length"] = lengths[context]
    rules["path"] = found.paths[context]
    for name in ("action", "shape", "constant"):
        rules[name] = counted[name]
    rules["support"] = counted["matches"]
    rules["confidence"] = counted["right"] / counted["matches"]
    fresh = _Fresh(rules, context, is_history)
    if pairs is None:
        return fresh
    distances = table._replace(rules=rules).by_shape([s.distance for s in table.shapes], 0)
    is_constant = rules["action"] == Action.CONSTANT
    actions = np.where(is_constant, constant_action(rules["constant"]), follow_action(distances))
    is_proposed = find(combine(items[context], actions), combine(*pairs.T)) >= 0
    return fresh.where(is_proposed | is_history)


def survivors(old: Contents, new: Contents, p: Parameters) -> np.ndarray:
    """The installed rules with a PC whose shapes are still in the table, with their pasts faded."""
    places = {shape.signature: i for i, shape in enumerate(new.shapes)}
    keeps_shape = old.by_shape([shape.signature in places for shape in old.shapes], True, np.bool_)
    rules = old.rules.copy()
    rules["shape"] = old.by_shape([places.get(shape.signature, 0) for shape in old.shapes], 0)
    rules["evidence"] *= p.memory
    rules["benefit"] *= p.memory
    return rules[keeps_shape & ~rules["any_load"]]


def gather(
    window: ValueWindow,
    order: np.ndarray,
    rows: ContextRows,
    table: Contents,
    pairs: np.ndarray | None,
    old: np.ndarray,
    p: Parameters,
    work: Work,
) -> Candidates:
    """`table` has the shapes and the rules for any load, and `old` the installed rules."""
    found = _contexts_of(window, order, p, 1 if len(old) else p.min_support)
    work.add(len(order) * len(p.path_lengths) + 4 * len(found.labels))
    fresh = _fresh(window, found, rows, table, pairs, p, work)
    installed = table._replace(rules=old)
    # A history is named like the constant 0, so a load whose rule is that constant gets none.
    named = fresh.rules.copy()
    named["action"][fresh.is_history] = Action.CONSTANT
    fresh = fresh.where(find(table._replace(rules=named).names(), installed.names()) < 0)
    rules = np.concatenate([old, fresh.rules])
    is_history = np.concatenate([np.zeros(len(old), np.bool_), fresh.is_history])
    is_constant = rules["action"] == Action.CONSTANT

    # An installed rule whose context is not in the window gets the last range, which has no rows.
    context = np.concatenate([find(installed.contexts(), found.labels), fresh.contexts])
    start, stop, _ = np.vstack([found.ranges, [0, 0, 0]])[context].T.copy()
    most_right = np.rint(rules["support"] * rules["confidence"])
    most_right[: len(old)] = (stop - start)[: len(old)]
    above_hit = np.append(0, np.cumsum(rows.benefit - HIT))

    shapes = np.where(is_constant, 0, 1 << rules["shape"])
    shapes[is_history] = (1 << len(table.rules)) - 1  # those of the rules for any load
    keys = table._replace(rules=rules).keys()
    needed = np.where(
        is_constant, constant_action(rules["constant"]), keys.view(np.uint64) & ~ACTION
    )
    return Candidates(
        rules=rules,
        is_history=is_history,
        start=start,
        stop=stop,
        shapes=shapes,
        bound=rules["benefit"] + HIT * most_right + above_hit[stop] - above_hit[start],
        sets=place(p, keys, rules["path_length"], rules["path"])[0],
        needs=np.unique(needed, return_inverse=True)[1],
    )
