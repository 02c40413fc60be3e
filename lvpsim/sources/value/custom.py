"""What a researcher's own source sees and returns. docs/online.md shows one."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lvpsim.hardware.rules.value.contents import context_of
from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.sources.value.contexts import MASKS
from lvpsim.sources.value.encode import normalized
from lvpsim.sources.value.lvp import shapes_of
from lvpsim.sources.value.proposal import Proposal, constant_action, context_item, follow_action
from lvpsim.sources.value.window import ValueWindow

_MOST_SHAPES = 1024


class Samples(NamedTuple):
    """Sampled values in program order."""

    pc: np.ndarray
    word: np.ndarray
    value: np.ndarray
    path: np.ndarray
    stretch: np.ndarray  # another name for `interval`

    @property
    def interval(self) -> np.ndarray:
        """The number of each row's sampling interval. The rows of one were successive."""
        return self.stretch


class Candidates(NamedTuple):
    """What a source proposes. Selection replays it, and keeps what does well."""

    patterns: Sequence[str] = ()  # such as "A B B", "A * A" or "deltas A A"
    rows: Sequence[int] | None = None  # of samples whose contexts may get rules; None for all


def samples_of(window: ValueWindow) -> Samples:
    loads = window.loads
    columns = (window.value, window.path, window.interval)
    return Samples(loads.keys[window.load], loads.words[window.load], *(c.copy() for c in columns))


def proposal_of(found: Candidates, window: ValueWindow, p: Parameters) -> Proposal:
    if not isinstance(found, Candidates) or isinstance(found.patterns, str):
        raise TypeError("propose must return lvpsim.plugin.Candidates, with a list of patterns")
    shapes = []
    for pattern in found.patterns:
        if not (match := re.fullmatch(r"(deltas )?([A-Za-z]( [A-Za-z*]){0,30})(?<!\*)", pattern)):
            raise ValueError(f"{pattern!r} is no pattern such as 'A B * A'")
        cycles, ends = shapes_of(" ".join(normalized(match[2].split())), bool(match[1]), p)
        shapes += cycles + ends
    if found.rows is None:
        return Proposal(shapes[:_MOST_SHAPES])
    rows = np.unique(np.asarray(found.rows, np.int64))
    keys = window.keys(rows)
    path = window.path[rows].view(np.uint64)
    contexts = [context_item(context_of(keys, n, path & MASKS[n])) for n in p.path_lengths]
    actions = [constant_action(window.value[rows])]
    actions += [follow_action(np.full(len(rows), distance)) for distance in range(p.width)]
    pairs = [np.column_stack([context, action]) for context in contexts for action in actions]
    return Proposal(shapes[:_MOST_SHAPES], np.unique(np.concatenate(pairs), axis=0))
