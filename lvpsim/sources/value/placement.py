"""Fitting new rules in among the installed ones, and dropping those that have not earned a place."""

from typing import NamedTuple

import numpy as np

from lvpsim.hardware.rules.names import find
from lvpsim.hardware.rules.value import layout
from lvpsim.hardware.rules.value.contents import Action, Contents
from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.hardware.rules.value.sampler import HIT
from lvpsim.jit import kernel
from lvpsim.sources.value.selection import Prices

_PLACED, _NO_ENTRY, _NO_CONSTANT, _NO_HISTORY = range(4)  # the last three as in Prices
_STORES = 0, 0, 1, 2  # where each of a rule's needs is met
_STALE = 32  # wrong matches in a round, with hardly a right one, that end a rule


class _Needs(NamedTuple):
    """What rules share: two constants, a history and a shape."""

    numbers: np.ndarray  # a row for each of those four, by rule; -1 for none
    constant_entries: np.ndarray  # by constant


def reviewed(contents: Contents, tallies: np.ndarray, fading: float, p: Parameters) -> Contents:
    """The rules with the table's tallies added to their counts, less those that do not work."""
    rules = contents.rules.copy()
    for name in ("tries", "misses", "earned"):
        rules[name] = fading * rules[name] + tallies[name]
    rules["benefit"] = fading * rules["benefit"] + tallies["earned"]
    possible = HIT * (rules["tries"] - rules["misses"])
    is_shaky = (rules["misses"] > 2) & (rules["earned"] < p.least_yield * possible)
    is_stale = (tallies["misses"] >= _STALE) & (tallies["misses"] > 0.9 * tallies["tries"])
    is_bad = (rules["benefit"] < 0) | is_shaky & (rules["tries"] >= p.trial) | is_stale
    return contents._replace(rules=rules[~is_bad | rules["any_load"]])


def _superseded(old: Contents, new: Contents) -> np.ndarray:
    """A context has one rule, unless all its rules have shapes, of which the first to fit applies."""
    rival = find(old.contexts(), new.contexts())
    can_share = old.has_shape & np.append(new.has_shape, False)[rival]
    return (rival >= 0) & ~can_share | (find(old.names(), new.names()) >= 0)


def _numbered(words: np.ndarray, is_needed: np.ndarray) -> np.ndarray:
    numbers = np.full(len(words), -1)
    numbers[is_needed] = np.unique(words[is_needed], return_inverse=True)[1]
    return numbers


@kernel
def _admit(
    rules: np.ndarray, places: layout.Places, needs: _Needs, room: np.ndarray, ways: np.ndarray
) -> np.ndarray:
    """Each rule's fate, taken in order. `room` is that for constants, histories and shapes."""
    fates = np.zeros(len(rules), np.int64)
    is_held = np.zeros((len(room), needs.numbers.max() + 2), np.bool_)
    is_held[:, -1] = True  # a need of -1 is always met
    wanted = np.empty_like(room)
    for i, rule in enumerate(rules):
        wanted[:] = 0
        for need, store in enumerate(_STORES):
            number = needs.numbers[need, i]
            if not is_held[store, number]:
                wanted[store] += 1 if store else needs.constant_entries[number]
        if wanted[0] > room[0]:
            fates[i] = _NO_CONSTANT
        elif wanted[1] > room[1] or wanted[2] > room[2]:
            fates[i] = _NO_HISTORY
        elif not rule.any_load and layout.take_way(ways, places, i) < 0:
            fates[i] = _NO_ENTRY
        else:
            for need, store in enumerate(_STORES):
                is_held[store, needs.numbers[need, i]] = True
            for store in range(len(room)):
                room[store] -= wanted[store]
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


def place(old: Contents, new: Contents, p: Parameters, most_shapes: int) -> tuple[Contents, Prices]:
    """The rules that fit, by falling benefit, and the benefits that were turned away.

    The old rules' shapes must be the first of the new ones'.
    """
    rules = np.concatenate([old.rules[~_superseded(old, new)], new.rules])
    if not len(rules):
        return Contents([], rules), Prices()
    order = np.argsort(np.where(rules["any_load"], -np.inf, -rules["benefit"]), kind="stable")
    contents = Contents(new.shapes, rules[order])
    rules = contents.rules
    pooled = contents.pooled(p)
    histories = contents.keys() + (rules["action"] == Action.ADDRESS_SHAPE)
    histories = _numbered(histories, contents.has_shape & ~rules["any_load"])
    shapes = np.where(contents.has_shape, rules["shape"], -1)
    needs = _Needs(np.vstack([pooled.by_rule, histories, shapes]), pooled.entries)
    room = np.array([p.constants, p.histories, most_shapes])
    places = layout.places_of(p, contents)
    fates = _admit(rules, places, needs, room, layout.empty_ways(p))
    turned_away = [rules["benefit"][fates == fate] for fate in range(_NO_ENTRY, _NO_HISTORY + 1)]
    prices = Prices._make(float(lost.mean()) if len(lost) else 0.0 for lost in turned_away)
    fullness = np.count_nonzero(fates == _PLACED) / p.rules
    kept = _with_used_shapes(contents._replace(rules=rules[fates == _PLACED]))
    return kept, prices._replace(entry=prices.entry * fullness**4)
