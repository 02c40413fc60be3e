"""Fitting new rules in among the installed ones, and dropping those that earn no place."""

from typing import NamedTuple

import numpy as np

from lvpsim.hardware.rules.names import find
from lvpsim.hardware.rules.value import layout
from lvpsim.hardware.rules.value.contents import RULE, Action, Contents
from lvpsim.hardware.rules.value.histories import OF_ADDRESSES
from lvpsim.hardware.rules.value.parameters import WAYS, Parameters
from lvpsim.hardware.rules.value.sampler import HIT
from lvpsim.jit import kernel, top
from lvpsim.sources.value.selection import Prices

_PLACED, _NO_ENTRY, _NO_CONSTANT, _NO_HISTORY, _NO_SHAPE = range(5)
_TRIAL = 128  # matches after which a rule is judged
_LEAST_YIELD = 0.2  # of the hits that it would have made if its counter had let it
_STALE = 32  # wrong matches in a round, with hardly a right one, that end a rule


class _Needs(NamedTuple):
    """What rules share, as numbers by rule; -1 for none."""

    constants: np.ndarray  # two rows
    constant_entries: np.ndarray  # by constant
    histories: np.ndarray
    history_keys: np.ndarray
    shapes: np.ndarray


class _Room(NamedTuple):
    constants: int
    history_sets: int
    shapes: int


def _joined(*parts: np.ndarray) -> np.ndarray:
    """A copy of some rules. As bytes, since numpy copies records a field at a time."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(RULE)


def reviewed(contents: Contents, tallies: np.ndarray, fading: float) -> Contents:
    """The rules with the table's tallies added to their counts, less those that do not work."""
    rules = _joined(contents.rules)
    for name in ("tries", "misses", "earned"):
        rules[name] = fading * rules[name] + tallies[name]
    rules["benefit"] = fading * rules["benefit"] + tallies["earned"]
    possible = HIT * (rules["tries"] - rules["misses"])
    is_shaky = (rules["misses"] > 2) & (rules["earned"] < _LEAST_YIELD * possible)
    is_stale = (tallies["misses"] >= _STALE) & (tallies["misses"] > 0.9 * tallies["tries"])
    is_bad = (rules["benefit"] < 0) | is_shaky & (rules["tries"] >= _TRIAL) | is_stale
    return contents._replace(rules=rules.compress(~is_bad | rules["any_load"]))


def _superseded(old: Contents, new: Contents) -> np.ndarray:
    """A context has one rule, unless all have shapes. Then the first that fits applies."""
    rival = find(old.contexts(), new.contexts())
    can_share = old.has_shape & np.append(new.has_shape, False)[rival]
    return (rival >= 0) & ~can_share | (find(old.names(), new.names()) >= 0)


def _numbered(words: np.ndarray, is_needed: np.ndarray) -> np.ndarray:
    numbers = np.full(len(words), -1)
    numbers[is_needed] = np.unique(words[is_needed], return_inverse=True)[1]
    return numbers


@kernel
def _admit(
    rules: np.ndarray, places: layout.Places, needs: _Needs, room: _Room, ways: np.ndarray
) -> np.ndarray:
    """Each rule's fate, taken in order. A need of -1 reads a last element, and is always met."""
    fates = np.zeros(len(rules), np.int64)
    lacking_entries = np.append(needs.constant_entries, 0)
    lacks_history = np.arange(len(rules) + 1) < len(rules)
    lacks_shape = np.arange(needs.shapes.max() + 2) <= needs.shapes.max()
    free_ways = np.full(max(room.history_sets, 1), WAYS * (room.history_sets > 0))
    constants = shapes = 0
    for i, rule in enumerate(rules):
        own = needs.constants[:, i]
        entries = lacking_entries[own[0]] + lacking_entries[own[1]]
        history = needs.histories[i]
        history_set = top(needs.history_keys[i], len(free_ways))
        shape = needs.shapes[i]
        if constants + entries > room.constants:
            fates[i] = _NO_CONSTANT
        elif lacks_history[history] > free_ways[history_set]:
            fates[i] = _NO_HISTORY
        elif shapes + lacks_shape[shape] > room.shapes:
            fates[i] = _NO_SHAPE
        elif not rule.any_load and layout.take_way(ways, places, i) < 0:
            fates[i] = _NO_ENTRY
        else:
            constants += entries
            shapes += lacks_shape[shape]
            free_ways[history_set] -= lacks_history[history]
            lacking_entries[own[0]] = lacking_entries[own[1]] = 0
            lacks_history[history] = lacks_shape[shape] = False
    return fates


def _with_used_shapes(contents: Contents) -> Contents:
    """Only the shapes that rules use, those for any load first."""
    rules = contents.rules
    used = list(dict.fromkeys(rules["shape"][contents.has_shape].tolist()))
    portable = rules["shape"][rules["any_load"]].tolist()
    used = portable + sorted(set(used) - set(portable))
    numbers = np.zeros(len(contents.shapes) + 1, np.int64)
    numbers[used] = range(len(used))
    rules["shape"] = numbers[rules["shape"]] * contents.has_shape
    return Contents([contents.shapes[i] for i in used], rules)


def _prices(benefits: np.ndarray, fates: np.ndarray, p: Parameters) -> Prices:
    """The mean benefit of what was turned away. A full set says little while others are empty."""
    turned_away = (benefits[fates == fate] for fate in (_NO_ENTRY, _NO_CONSTANT, _NO_HISTORY))
    entry, constant, history = (float(lost.mean()) if len(lost) else 0.0 for lost in turned_away)
    fullness = np.count_nonzero(fates == _PLACED) / p.rules
    return Prices(entry * fullness**4, constant, history)


def place(old: Contents, new: Contents, p: Parameters, most_shapes: int) -> tuple[Contents, Prices]:
    """The rules that fit, by falling benefit, and the benefits that were turned away.

    The old rules' shapes must be the first of the new ones'.
    """
    rules = _joined(old.rules.compress(~_superseded(old, new)), new.rules)
    if not len(rules):
        return Contents([], rules), Prices()
    order = np.argsort(np.where(rules["any_load"], -np.inf, -rules["benefit"]), kind="stable")
    contents = Contents(new.shapes, rules.take(order))
    rules = contents.rules
    pooled = contents.pooled(p)
    keys = contents.keys().view(np.int64) ^ OF_ADDRESSES * (rules["action"] == Action.ADDRESS_SHAPE)
    histories = _numbered(keys, contents.has_shape & ~rules["any_load"])
    shapes = np.where(contents.has_shape, rules["shape"], -1)
    needs = _Needs(pooled.by_rule, pooled.entries, histories, keys, shapes)
    room = _Room(p.constants, p.histories // WAYS, most_shapes)
    places = layout.places_of(p, contents)
    fates = _admit(rules, places, needs, room, layout.empty_ways(p))
    kept = _with_used_shapes(contents._replace(rules=rules.compress(fates == _PLACED)))
    return kept, _prices(rules["benefit"], fates, p)
