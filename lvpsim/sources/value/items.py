"""A window as the databases of the general miners, and their patterns as candidates.

There are two databases, each with a row for some of the window's values. In one the items are the
load's contexts, and in the other the equalities among its last values, tagged with their lags. A
row ends with the actions that would have been right. Lags that a pattern lacks are its wildcards.
"""

from collections.abc import Callable, Iterator

import numpy as np

from lvpsim.hardware.rules.value.contents import context_of
from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.hardware.rules.value.rule import Shape
from lvpsim.hardware.rules.value.table import path_mask
from lvpsim.mining.query import Work
from lvpsim.sources.databases import ACTION, Found, Items, Miner, Request, mined_by
from lvpsim.sources.sampling import scattered
from lvpsim.sources.value.encode import from_equalities, from_run, run_lengths
from lvpsim.sources.value.proposal import Proposal, constant_action, context_item, follow_action
from lvpsim.sources.value.window import Histories, Replay, ValueWindow, replay

# An equality's label is 1 plus its bit. A run's is _RUN times its length, plus its equality.
_RUN = 1 << 8
_LONG = 16  # the run past which single equalities add nothing
_SHAPE_SHARE = 4
_SHAPE_SUPPORT = 0.002
_MOST_SHAPES = 160
_IMPLIED = 0.98  # of a shorter pattern's support, from which a longer one adds nothing


def _right_distances(rows: Replay, depth: int) -> np.ndarray:
    """For each row and distance, whether following it gives the value."""
    distance = np.arange(1, depth + 1)
    sources = np.column_stack(
        [np.full(len(rows.right), depth), distance - 1 - rows.in_flight[:, None] % distance]
    )
    return rows.right[:, None] >> sources & 1 != 0


def _context_items(window: ValueWindow, h: Histories, rows: np.ndarray, p: Parameters) -> Items:
    keys = window.keys(rows)
    path = window.path[rows].view(np.uint64)
    columns = [context_item(context_of(keys, n, path & path_mask(n))) for n in p.path_lengths]
    right = _right_distances(replay(h, rows, window.in_flight[rows], p.depth), p.depth)
    nearest = (np.roll(right, -1, axis=1).argmax(axis=1) + 1) % (p.depth + 1)  # the stride is last
    columns += [constant_action(window.value[rows]), follow_action(nearest) * right.any(axis=1)]
    return Items(np.column_stack(columns), np.array([0] * len(p.path_lengths) + [1, 1]))


def _equality_items(h: Histories, rows: np.ndarray, p: Parameters) -> Items:
    """A step gives only its nearest equality: the others follow, and would breed patterns."""
    past = replay(h, rows, np.zeros(len(rows), np.uint16), p.depth)
    runs = past.runs.view(np.uint8).reshape(-1, 8)[:, : p.width]
    lengths = np.array(run_lengths(p))
    longest = lengths[np.searchsorted(lengths, runs.max(axis=1), "right") - 1]
    equality = runs.argmax(axis=1)
    columns = []
    for step in reversed(range(p.steps)):
        bits = past.equal >> step * p.width & (1 << p.width) - 1
        label = 1 + step * p.width + np.bitwise_count((bits & -bits) - 1).astype(np.int64)
        columns.append(label * ((bits != 0) & (longest < _LONG)))
    columns.append((_RUN * longest + equality) * (longest > 0))
    actions = _right_distances(past, p.depth) * follow_action(np.arange(p.width))
    labels = np.column_stack([np.column_stack(columns).astype(np.uint64), actions])
    return Items(labels, np.minimum(np.arange(labels.shape[1]), p.steps + 1))


def _shapes(found: Found, p: Parameters) -> Iterator[Shape]:
    """Runs first, then the equalities that bear on their action and that no fewer imply."""
    patterns = (tuple(filter(None, row)) for row in found.patterns.tolist())
    supports = dict(
        sorted(zip(patterns, found.supports.tolist(), strict=True), key=lambda x: -x[1])
    )
    later = []
    for (*items, action), support in supports.items():
        distance = action - int(ACTION)
        equality = (distance - 1) % p.width
        if len(items) == 1 and items[0] >= _RUN and items[0] % _RUN == equality:
            yield from from_run(distance, items[0] // _RUN, p)
        elif items and items[-1] < _RUN and any((item - 1) % p.width == equality for item in items):
            shorter = ((*items[:i], *items[i + 1 :], action) for i in range(len(items)))
            if not any(_IMPLIED * supports.get(s, 1 << 60) <= support for s in shorter if s[1:]):
                later.append((sum(1 << item - 1 for item in items), distance))
    for care, distance in later:
        yield from from_equalities(care, distance, p)


class ItemSource:
    """The source that a general miner makes. Each database has a miner, which may keep state."""

    def __init__(self, make: Callable[[], Miner], parameters: Parameters) -> None:
        self._p = parameters
        self._for_contexts = make()
        self._for_shapes = make()

    def __call__(self, window: ValueWindow, histories: Histories, work: Work) -> Proposal:
        p = self._p
        total = len(window.load)
        rows = scattered(total, p.mined_samples)
        support = max(p.min_support * len(rows) // total * 3 // 4, 2)
        items = _context_items(window, histories, rows, p)
        pairs = mined_by(self._for_contexts, items, Request(support, 2, 8 * p.rules), work)
        memory = items.labels.nbytes + pairs.memory
        shapes = []
        if p.shapes and p.histories and not work.exhausted:
            items = _equality_items(
                histories, rows[scattered(len(rows), len(rows) // _SHAPE_SHARE)], p
            )
            support = max(int(_SHAPE_SUPPORT * len(items.labels)), 2)
            found = mined_by(self._for_shapes, items, Request(support, 4, 8 * _MOST_SHAPES), work)
            shapes = [
                shape for shape, _ in zip(_shapes(found, p), range(_MOST_SHAPES), strict=False)
            ]
            memory += items.labels.nbytes + found.memory
        return Proposal(shapes, pairs.patterns[pairs.patterns[:, 0] != 0], memory)
