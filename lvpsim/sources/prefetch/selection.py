"""From the proposed lines and the table's rules to its next rules.

Every entry has the same bits, so the most for an entry is the most for a bit. The lines that one
context asks for share an entry if they fit a footprint, and are alike in level and confidence.
"""

import numpy as np

from lvpsim.hardware.rules.names import find
from lvpsim.hardware.rules.prefetch.contents import (
    CONTEXT_FIELDS,
    RULE,
    Contents,
    names_of,
    place,
)
from lvpsim.hardware.rules.prefetch.parameters import FOOTPRINT, Parameters
from lvpsim.hardware.rules.prefetch.table import Action
from lvpsim.jit import kernel
from lvpsim.mining.query import Work
from lvpsim.sources.prefetch.replay import CANDIDATE, LINE_FIELDS, Costs, draw_trials, take_best
from lvpsim.sources.prefetch.window import Window

_SURE = 0.9  # the confidence from which lines share no entry with the less sure ones
_WASTE = 0.2  # of the usual latency: what an unused line costs
_JUDGED = 4  # times min_support: the matches from which a window judges an old rule
_TRUSTED = 0.6  # the counted accuracy from which a rule stays though replay has no use for it,
_AMPLE = 400  # unless it is a rule for misses and has so many matches
_HOPELESS = 0.5  # share of `confidence` below which a busy rule goes, since its probes are waste
_FORGOTTEN = 10  # cycles of faded benefit at which a silenced rule is evicted
_SHARED = *CONTEXT_FIELDS, "action", "shift"


def _lines_of(rules: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rules as candidates, and the rule of each."""
    rule, bit = np.nonzero(rules["footprint"][:, None] >> np.arange(FOOTPRINT) & 1)
    found = np.zeros(len(rule), CANDIDATE)
    for name in _SHARED:
        found[name] = rules[name][rule]
    found["number"] = rules["offset"][rule] + bit
    return found, rule


@kernel
def _merge(lines: np.ndarray, groups: np.ndarray, rules: np.ndarray) -> int:
    """`lines` are sorted by group and number. Returns how many rules they make."""
    count = 0
    for i, line in enumerate(lines):
        rule = rules[count - 1]
        fits = i and groups[i] == groups[i - 1] and line.number - rule.offset < FOOTPRINT
        if not fits or line.action == Action.ADDRESS:
            rule = rules[count]
            count += 1
            rule.pc = line.pc
            rule.mask = line.mask
            rule["items"] = line["items"]
            rule.action = line.action
            rule.shift = line.shift
            rule.beyond = line.beyond
            rule.offset = line.number
            rule.confidence = 1
        rule.footprint |= 1 << line.number - rule.offset
        rule.confidence = min(rule.confidence, line.confidence)
        rule.support += line.support
        rule.benefit += line.benefit
    return count


def _rules_of(lines: np.ndarray) -> np.ndarray:
    groups = names_of(lines, (*_SHARED, "beyond")) + (lines["confidence"] >= _SURE)
    order = np.lexsort((lines["number"], groups))
    rules = np.zeros(len(lines), RULE)
    return rules[: _merge(lines[order], groups[order], rules)]


def _any_of(rules: np.ndarray, owners: np.ndarray, holds: np.ndarray) -> np.ndarray:
    """By rule: whether something holds for any of its lines."""
    return np.bincount(owners, holds, len(rules)) > 0


def select(
    w: Window,
    proposed: np.ndarray,
    old: np.ndarray,
    accuracies: np.ndarray,
    pool: np.ndarray,
    p: Parameters,
    work: Work,
) -> Contents:
    """The `old` rules compete with the proposed lines, if the window has enough of their contexts.

    The others stay, and so do those that their counters have silenced, so that their lines are not
    installed afresh. So does a loser that its counters prove, since one window can mislead. The
    benefit of all these fades. `pool` is room for the rows of the trials.
    """
    if not w.latency.any():
        return Contents(old)
    lines, owners = _lines_of(old)
    lines["counted"] = accuracies[owners]
    work.add(draw_trials(w, lines, pool[:0]))
    is_judged = _any_of(old, owners, lines["matches"] >= _JUDGED * p.min_support)
    is_silenced = accuracies < p.confidence
    competes = is_judged & ~is_silenced
    candidates = np.concatenate([lines, proposed])
    names = names_of(candidates, LINE_FIELDS)
    is_first = find(names, names) == np.arange(len(names))
    is_first[: len(lines)] &= competes[owners]
    candidates = candidates[is_first]
    work.add(draw_trials(w, candidates, pool))

    usual = float(np.mean(w.latency, where=w.latency > 0))
    costs = Costs(p.confidence, p.fill_confidence, p.min_support, p.busy_limit, _WASTE * usual)
    work.add(take_best(w, candidates, pool, costs) if len(candidates) else 0)
    is_taken = candidates["support"] > 0

    is_renewed = _any_of(old, owners, find(names[: len(lines)], names[is_first][is_taken]) >= 0)
    is_ample = _any_of(old, owners, lines["matches"] >= _AMPLE) & (old["action"] != Action.ADDRESS)
    is_spared = (accuracies >= _TRUSTED) & ~is_ample & ~is_renewed
    faded = old.copy()
    faded["benefit"] *= p.memory
    is_forgotten = is_silenced & (faded["benefit"] < _FORGOTTEN)
    is_hopeless = is_judged & (accuracies < _HOPELESS * p.confidence)
    stays = (~competes | is_spared) & ~is_forgotten & ~is_hopeless
    rules = np.concatenate([_rules_of(candidates[is_taken]), faded[stays]])
    rules = rules[np.argsort(-rules["benefit"], kind="stable")]
    return Contents(rules[place(rules, p).slots >= 0])
