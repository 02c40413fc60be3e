"""The miner that is fed a batch at a time, and the multi-pass one that it is judged against."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lvpsim.errors import InputError
from lvpsim.mining.database import Database, Label
from lvpsim.mining.query import TARGET, UNLIMITED, Work, make_query
from lvpsim.mining.streaming.bound import error_bound
from lvpsim.mining.streaming.budget import Budget, Exhausted, Overflow
from lvpsim.mining.streaming.counting import Counter
from lvpsim.mining.streaming.episodes import episode_counter
from lvpsim.mining.streaming.itemsets import itemset_counter
from lvpsim.mining.streaming.labels import renumbering, union
from lvpsim.mining.streaming.lattice import EMPTY
from lvpsim.mining.streaming.thresholds import (
    Rule,
    chernoff_rule,
    descend,
    estimated_delta,
    kth_count,
    lossy_rule,
    margin_rule,
)
from lvpsim.mining.streaming.window import Record, Window

MAX_PATTERNS = 5_000_000
ERROR = 0.001
_SAMPLE = 2048  # patterns from which delta is estimated


@dataclass(frozen=True)
class Settings:
    """As `mine_stream`'s arguments, which it has checked."""

    top: int
    size: int
    window: int
    episodes: bool = False
    persistence: int | None = None
    delta: int | None = None
    max_span: int | None = None
    method: str = "incremental"
    error: float = ERROR
    items: tuple[Label, ...] | None = None
    targets: tuple[Label, ...] | None = None
    max_patterns: int = MAX_PATTERNS
    targets_from: int | None = None  # a label from which all are targets
    least_count: int | None = None  # no pattern below it is wanted, and mining starts there

    @property
    def steps(self) -> int:
        """The deltas by which a batch's threshold lies below its k-th count."""
        return 2 * (self.window - (self.persistence or 1))

    def counter(self, batch: Database) -> Counter:
        query = make_query(1, batch.labels, batch.names, self.size, self.items, self.targets)
        if self.targets_from is not None:
            query.roles[batch.labels >= self.targets_from] = TARGET
            query = query._replace(targeted=True)
        if self.episodes:
            return episode_counter(batch, query, self.max_span or np.iinfo(np.int64).max)
        return itemset_counter(batch, query)


class Ranking(NamedTuple):
    """Patterns by falling count, then by their items."""

    patterns: np.ndarray  # a row of labels each: ascending, or an episode's in order of time
    counts: np.ndarray  # over the window: at least these
    max_counts: np.ndarray  # and at most these


class Result(NamedTuple):
    top: Ranking
    persistent: Ranking | None
    exact: bool
    error_bound: int | None
    delta: float | None
    threshold: int
    tracked: int


class Miner:
    """Carries its lattice and its window's counts from batch to batch."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.lattice = settings, EMPTY
        self.window = Window(settings.window, settings.size)
        self._start = UNLIMITED  # the highest threshold that is worth trying first

    def feed(self, batch: Database, work: Work) -> Result:
        """Slide the window on by a batch.

        If the work runs out, the batch counts only as deep as it was mined, and the result's
        bounds allow for that. Past `max_patterns` it raises InputError, and the window stays.
        """
        budget = Budget(work, self.settings.max_patterns)
        try:
            self.window.push(batch.labels, *self._mine(batch, budget), budget)
        except Overflow:
            raise InputError(self._advice()) from None
        return self._result()

    def _mine(self, batch: Database, budget: Budget) -> tuple[np.ndarray, Record]:
        """The batch's frequent patterns, and its record for `Window.push`."""
        counter, k, window = self.settings.counter(batch), self.settings.top, self.window
        length, mined = len(batch.events) - 1, None
        watched, sample = self._watched()
        try:
            budget.spend(3 * len(batch.items))
            items = renumbering(window.labels, counter.labels)
            counts = counter.counts(items[window.patterns[watched]], budget)
        except Exhausted:
            watched, sample, counts = watched[:0], sample[:0], np.zeros(0, np.int32)
        delta = self._delta(sample, watched, counts, length)
        rule = self._rule(delta, length)
        floor = rule(kth_count(counts, k))  # any k patterns bound the k-th count, whatever delta is
        knows_depth = self.settings.method == "lossy" or self.settings.least_count
        start = floor if knows_depth else min(self._start, counter.ceiling)
        try:
            for mined in descend(self.lattice, counter, k, rule, floor, start, budget):
                self.lattice = mined
            self._start = self.lattice.threshold // 2
        except Exhausted:  # next time, start where there is hope of an answer
            self._start = mined.threshold if mined else 2 * max(start, floor)
        mined = mined or EMPTY._replace(threshold=counter.ceiling + 1, patterns=window.patterns[:0])
        kth = kth_count(mined.counts, k)
        threshold = max(rule(kth), mined.threshold)
        frequent = np.flatnonzero(mined.counts >= threshold)
        return mined.patterns.take(frequent, 0), Record(
            patterns=np.concatenate([watched, len(window.counts) + np.arange(len(frequent))]),
            counts=np.concatenate([counts, mined.counts[frequent]]),
            threshold=threshold,
            cut=max(kth, threshold),
            delta=delta(kth),
            length=length,
        )

    def _watched(self) -> tuple[np.ndarray, np.ndarray]:
        """The patterns that are counted, frequent or not; and a sample of the last record's."""
        leaders = self.window.top(2 * self.settings.top)
        if not len(leaders):
            return leaders, leaders
        last = self.window.records[-1]
        frequent = np.flatnonzero(last.counts >= last.threshold)
        sample = frequent[:: len(frequent) // _SAMPLE + 1]
        parts = leaders, last.patterns[last.counts >= last.cut], last.patterns[sample]
        return np.unique(np.concatenate(parts)), sample

    def _delta(
        self, sample: np.ndarray, watched: np.ndarray, counts: np.ndarray, length: int
    ) -> Callable[[int], Any]:
        """Delta from the k-th count: as given, or by the patterns frequent in both batches."""
        if self.settings.method != "incremental" or self.settings.delta is not None:
            return lambda _: self.settings.delta
        changes, threshold = np.zeros(0), 0.0
        if len(sample) and length:
            last = self.window.records[-1]
            scale, now = length / last.length, counts[watched.searchsorted(last.patterns[sample])]
            threshold = scale * last.threshold
            changes = np.abs(now - scale * last.counts[sample])[now >= threshold]
        return estimated_delta(changes, threshold, self.settings.steps)

    def _rule(self, delta: Callable[[int], Any], length: int) -> Rule:
        if self.settings.method == "lossy":
            return lossy_rule(self.settings.error, length)
        if self.settings.method == "chernoff":
            return chernoff_rule(self.settings.error)
        rule = margin_rule(self.settings.steps, delta)
        return lambda kth: max(rule(kth), self.settings.least_count or 1)

    def _ranking(self, chosen: np.ndarray, max_counts: np.ndarray) -> Ranking:
        rows, counts = self.window.patterns[chosen], self.window.counts[chosen]
        if not self.settings.episodes:
            rows = np.sort(rows, axis=1)
        elif self.settings.targets is not None:
            rows = rows[:, ::-1]
        order = np.lexsort([*rows.T[::-1], -counts])
        return Ranking(self.window.labels[rows[order]], counts[order], max_counts[chosen[order]])

    def _result(self) -> Result:
        window, k, v = self.window, self.settings.top, self.settings.persistence
        most, persistent, bound, last = window.max_counts(), None, None, window.records[-1]
        if v is not None:
            persistent = self._ranking(window.persistent(v), most)
            if len(persistent.counts) >= k and len(window.records) == self.settings.window:
                bound = error_bound(window.records, k, v)
        top, exact = self._ranking(window.top(k), most), window.proves_top(k, most)
        return Result(top, persistent, exact, bound, last.delta, last.threshold, len(most))

    def _advice(self) -> str:
        settings = self.settings
        remedies = ["lower --size or --top"]
        if settings.method != "incremental":
            remedies.insert(0, "raise --error")
        elif (settings.persistence or 1) < settings.window:
            remedies.insert(0, f"raise --persistence towards {settings.window}, give a low --delta")
        if settings.episodes:
            remedies.append("give a short --max-span")
        return (
            f"there are over {settings.max_patterns:,} patterns to keep, as too many count nearly "
            f"as much as the top ones. You can {', '.join(remedies)}, or raise --max-patterns"
        )


def _joined(batches: deque[Database]) -> Database:
    """Their sequences together."""
    labels = union([batch.labels for batch in batches])
    items = [renumbering(batch.labels, labels)[batch.items] for batch in batches]
    events, sequences = (
        np.cumsum(np.concatenate([[0], *map(np.diff, offsets)]))
        for offsets in zip(*((batch.events, batch.sequences) for batch in batches), strict=True)
    )
    times = [np.arange(len(b.events) - 1) if b.times is None else b.times for b in batches]
    return Database(
        np.concatenate(items), events, sequences, labels, np.concatenate(times), batches[-1].names
    )


class MultiPass:
    """The reference: it holds the window's batches, and mines them as one."""

    def __init__(self, settings: Settings) -> None:
        self.batches = deque[Database](maxlen=settings.window)
        self._miner = Miner(replace(settings, window=1, method="incremental"))

    def feed(self, batch: Database, work: Work) -> Result:
        self.batches.append(batch)
        return self._miner.feed(_joined(self.batches), work)._replace(delta=None)
