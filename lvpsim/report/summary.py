"""The runs by design: means over the traces, and the spread of those over seeds."""

import statistics
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from lvpsim.report.results import Mining, Result, Results

_GEOMETRIC = "ipc", "speedup", "speedup_over_baseline"
FATES = "timely", "late", "unused", "unresolved", "redundant", "dropped"


def average(key: str, values: Iterable[float | None]) -> float | None:
    """Over those that are defined; geometric for IPC and speedup."""
    if not (defined := [value for value in values if value is not None]):
        return None
    if key in _GEOMETRIC:
        return statistics.geometric_mean(defined) if min(defined) > 0 else None
    return statistics.fmean(defined)


class Design:
    """A design's runs. `place` and `shade` fix its look in every plot."""

    def __init__(self, first: Result, place: int) -> None:
        self.name, self.place, self.swept = first.design, place, first.swept
        self.series, self.hue, self.shade = first.series or first.design, 0, 0.5
        self.runs: list[Result] = []
        self.rows: list[dict[str, Any]] = []
        self.missing = 0  # runs that failed

    @cached_property
    def remarks(self) -> str:
        oracle = any(run.oracle for run in self.runs)
        return " (oracle)" * oracle + f" ({self.missing} failed)" * bool(self.missing)

    @property
    def label(self) -> str:
        return self.name + self.remarks

    @cached_property
    def predicts(self) -> bool:
        return any(run.predicts for run in self.runs)

    @property
    def prefetches(self) -> bool:
        return self.runs[0].prefetch is not None

    @property
    def bits(self) -> int | None:
        return self.runs[0].bits

    @property
    def predicts_late(self) -> bool:
        """Whether some of its hits are copies or early reads."""
        return any(
            run.value and run.value.correct_at_fetch < run.value.correct for run in self.runs
        )

    def _miners(self) -> list[list[Mining]]:
        """Each run's online miners."""
        parts: Any = ([run, *run.all_prefetchers] for run in self.runs)
        return [[part.mining for part in own if part.mining] for own in parts]

    @property
    def miner_bytes(self) -> int | None:
        """The most that any run's miners held."""
        return max(sum(mining.memory_bytes for mining in own) for own in self._miners()) or None

    @property
    def miner_work(self) -> float | None:
        """The mean of its runs."""
        return statistics.fmean(sum(m.work for m in own) for own in self._miners()) or None

    def _grouped(self, key: str, by: str) -> dict[Any, list[float]]:
        groups: dict[Any, list[float]] = {}
        for row in self.rows:
            if row.get(key) is not None:
                groups.setdefault(row.get(by), []).append(row[key])
        return groups

    def by_trace(self, key: str) -> dict[str, list[float]]:
        """On each trace, a figure for each seed."""
        return self._grouped(key, "trace")

    def by_seed(self, key: str) -> list[float]:
        """For each seed, the mean over the traces."""
        means = (average(key, values) for values in self._grouped(key, "seed").values())
        return [mean for mean in means if mean is not None]

    def mean(self, key: str) -> float | None:
        return average(key, (average(key, values) for values in self.by_trace(key).values()))

    def spread(self, key: str) -> float | None:
        """The sample standard deviation over seeds."""
        return statistics.stdev(means) if len(means := self.by_seed(key)) > 1 else None


class Summary:
    def __init__(self, results: Results) -> None:
        designs: dict[str, Design] = {}
        for run, row in zip(results.runs, results.rows, strict=True):
            if run.design not in designs:
                designs[run.design] = Design(run, len(designs))
            designs[run.design].runs.append(run)
            designs[run.design].rows.append(row)
        for failure in results.failures:
            if failure.design in designs:
                designs[failure.design].missing += 1
        self.designs = list(designs.values())
        self.traces = list(dict.fromkeys(run.trace for run in results.runs))
        self.predictors = [design for design in self.designs if design.predicts]
        self.prefetchers = [design for design in self.designs if design.prefetches]
        for hue, members in enumerate(by_series(self.designs).values()):
            for i, design in enumerate(members):
                design.hue, design.shade = hue, (i + 0.5) / len(members)
        self.baseline = str(results.config.get("baseline") or "")
        is_compared = any(row.get("speedup_over_baseline") for row in results.rows)
        self.speedup = "speedup_over_baseline" if is_compared else "speedup"


def by_series(designs: Iterable[Design]) -> dict[str, list[Design]]:
    series: dict[str, list[Design]] = {}
    for design in designs:
        series.setdefault(design.series, []).append(design)
    return series


def having(key: str, designs: Iterable[Design]) -> list[Design]:
    return [design for design in designs if design.by_trace(key)]
