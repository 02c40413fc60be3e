"""SPAM, BBS, KISP and the streaming miner on a window's items, each in its own way."""

import gc
from typing import Any

import numpy as np

from lvpsim.mining.bbs.index import Index
from lvpsim.mining.bbs.search import search
from lvpsim.mining.kisp.search import Kisp
from lvpsim.mining.patterns import joined
from lvpsim.mining.query import Work
from lvpsim.mining.spam import steps
from lvpsim.mining.streaming.miner import Miner, Settings
from lvpsim.sources.databases import ACTION, Found, Items, Request

_SIGNATURE_BITS = 1021
_HASHES = 2
_RECENT = 2  # windows that BBS's constraint slice selects
_KEPT = 4  # and that its index grows to before it drops the others
_BATCHES = 3
_PERSISTENCE = 2


def bytes_of(root: Any) -> int:
    """Of the arrays that an object of the miners' holds."""
    total = 0
    seen = set()
    queue = [root]
    for item in queue:
        if isinstance(item, np.ndarray):
            total += item.nbytes
        elif id(item) not in seen and not (isinstance(item, int | float | str) or callable(item)):
            seen.add(id(item))
            queue += gc.get_referents(item)
    return total


def spam(items: Items, request: Request, work: Work) -> Found:
    """The events that a sequence skips become wildcards."""
    database = items.sequences()
    batch = joined(steps.search(database, request.query(database.labels), work))
    # Its copy of the frequent items, and their bitmaps, are each at most about the database.
    return Found.of(batch, database.labels, request.length, 3 * bytes_of(database))


def kisp(items: Items, request: Request, work: Work) -> Found:
    """Halves the support until there are patterns enough. Each step counts only new candidates."""
    miner = Kisp(items.sequences())
    labels = miner.database.labels
    batch = joined([])
    for support in (request.support << shift for shift in (4, 3, 2, 1, 0)):
        found = miner.query(request.query(labels, support), work)
        batch = max(batch, found, key=lambda batch: len(batch.ends))
        if len(batch.ends) >= request.wanted or work.exhausted:
            break
    return Found.of(batch, labels, request.length, bytes_of([miner.database, miner.knowledge]))


class Bbs:
    """Appends each window to one index, and mines the recent ones through a constraint slice."""

    def __init__(self) -> None:
        self._index = Index(_SIGNATURE_BITS, _HASHES)
        self._sizes = list[int]()

    def __call__(self, items: Items, request: Request, work: Work) -> Found:
        index = self._index
        before = len(self._index)
        share = items._replace(labels=items.labels[::_RECENT] if before else items.labels)
        index.append(share.transactions(), work)
        self._sizes.append(len(index) - before)
        recent = sum(self._sizes[-_RECENT:])
        if len(self._sizes) > _KEPT:
            index.keep_last(recent)
            del self._sizes[:-_RECENT]
        labels = index.database.labels
        where = np.arange(len(index)) >= len(index) - recent
        batch = joined(search(index, request.query(labels), work, where))
        return Found.of(batch, labels, request.length, bytes_of(index))


class Stream:
    """The top patterns of the last few windows. A miner for each size carries its lattice on."""

    def __init__(self) -> None:
        self._miners: dict[int, Miner] = {}

    def __call__(self, items: Items, request: Request, work: Work) -> Found:
        batch = items.transactions()
        sizes = range(2, request.length + 1)
        rows = []
        counts = []
        for size in sizes:
            top = request.wanted // len(sizes)
            settings = Settings(
                top, size, _BATCHES, persistence=_PERSISTENCE, targets_from=int(ACTION)
            )
            ranking = self._miners.setdefault(size, Miner(settings)).feed(batch, work).top
            chosen = ranking.counts >= request.support
            rows.append(np.pad(ranking.patterns[chosen], [(0, 0), (request.length - size, 0)]))
            counts.append(ranking.counts[chosen])
        return Found(np.concatenate(rows), np.concatenate(counts), bytes_of([batch, self._miners]))
