"""Fitting new rules in among the installed ones, and dropping those that have not earned a place."""

import os
from typing import NamedTuple

import numpy as np

from lvpsim.hardware.rules.names import find
from lvpsim.hardware.rules.value import layout
from lvpsim.hardware.rules.value.contents import Action, Contents
from lvpsim.hardware.rules.value.parameters import WAYS, Parameters
from lvpsim.hardware.rules.value.sampler import HIT
from lvpsim.jit import kernel
from lvpsim.sources.value.selection import Prices

_PLACED, _NO_ENTRY, _NO_CONSTANT, _NO_HISTORY, _NO_LAGS = range(5)  # the last four as in Prices
_TRIAL = int(os.environ.get("TRIAL", 128))  # matches after which a rule is judged
_LEAST_YIELD = float(
    os.environ.get("YIELD", 0.2)
)  # of the hits that it would have made if its counter had let it
_STALE = 32  # wrong matches in a round, with hardly a right one, that end a rule


class _Needs(NamedTuple):
    """For each rule, the number of its constant, its history and its shape; or -1 for none."""

    constants: np.ndarray
    constant_entries: np.ndarray  # by constant
    histories: np.ndarray
    shapes: np.ndarray


def reviewed(contents: Contents, tallies: np.ndarray, fading: float) -> Contents:
    """The rules with the table's tallies added to their counts, less those that do not work."""
    rules = contents.rules.copy()
    for name in ("tries", "misses", "earned"):
        rules[name] = fading * rules[name] + tallies[name]
    rules["benefit"] = fading * rules["benefit"] + tallies["earned"]
    possible = HIT * (rules["tries"] - rules["misses"])
    is_shaky = (rules["misses"] > 2) & (rules["earned"] < _LEAST_YIELD * possible)
    is_stale = (tallies["misses"] >= _STALE) & (tallies["misses"] > 0.9 * tallies["tries"])
    is_bad = (rules["benefit"] < 0) | is_shaky & (rules["tries"] >= _TRIAL) | is_stale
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
    rules: np.ndarray,
    places: layout.Places,
    needs: _Needs,
    room: np.ndarray,
    sets: int,
    lag_tags: np.ndarray,
    lag_sets: np.ndarray,
) -> np.ndarray:
    """Each rule's fate, taken in order. `room` has that for each of the three needs."""
    fates = np.zeros(len(rules), np.int64)
    tags = np.full((sets, WAYS), -1, np.int64)
    has_shape = np.zeros((sets, WAYS), np.bool_)
    is_held = np.zeros((3, max(len(rules), needs.shapes.max() + 1) + 1), np.bool_)
    is_held[:, -1] = True  # a need of -1 is always met
    for i, rule in enumerate(rules):
        own = needs.constants[i], needs.histories[i], needs.shapes[i]
        sizes = needs.constant_entries[own[0]], 1, 1
        for need in range(3):
            if not is_held[need, own[need]] and room[need] < sizes[need]:
                fates[i] = _NO_HISTORY if need else _NO_CONSTANT
        row = places.sets[i]
        way = 0
        while not rule.any_load and way < WAYS and tags[row, way] >= 0:
            is_shadowed = tags[row, way] == places.tags[i] and not has_shape[row, way]
            way = WAYS if is_shadowed else way + 1
        if way == WAYS:
            fates[i] = _NO_ENTRY
        if fates[i] != _PLACED:
            continue
        if rule.lags and not layout.add_lags(
            lag_tags, lag_sets, places.lag_rows[i], places.lag_tags[i], rule.lags
        ):
            fates[i] = _NO_LAGS
            continue
        if not rule.any_load:
            tags[row, way] = places.tags[i]
            has_shape[row, way] = own[2] >= 0
        for need in range(3):
            room[need] -= sizes[need] * (not is_held[need, own[need]])
            is_held[need, own[need]] = True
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
    needs = _Needs(
        constants=pooled.by_rule,
        constant_entries=np.append(pooled.entries, 0),
        histories=_numbered(histories, contents.has_shape & ~rules["any_load"]),
        shapes=np.where(contents.has_shape, rules["shape"], -1),
    )
    room = np.array([p.constants, p.histories, most_shapes])
    places = layout.places_of(p, contents)
    fates = _admit(rules, places, needs, room, p.rules // WAYS, *layout.empty_lags(p))
    turned_away = [rules["benefit"][fates == fate] for fate in range(_NO_ENTRY, _NO_LAGS + 1)]
    prices = Prices._make(float(lost.mean()) if len(lost) else 0.0 for lost in turned_away)
    fullness = np.count_nonzero(fates == _PLACED) / p.rules
    kept = _with_used_shapes(contents._replace(rules=rules[fates == _PLACED]))
    return kept, prices._replace(entry=prices.entry * fullness**4)
