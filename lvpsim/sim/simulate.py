"""`simulate`, and the loop that takes one or several runs through a trace in a single pass."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from lvpsim.designs import debugging, plugins
from lvpsim.errors import InputError
from lvpsim.files import PathLike, check_output
from lvpsim.hardware.rules import storage
from lvpsim.progress import Progress
from lvpsim.sim.frontend import Frontend
from lvpsim.sim.machine import DEFAULT_DELAY
from lvpsim.sim.models.caches_only import CachesOnly
from lvpsim.sim.results import to_json
from lvpsim.sim.scoring import Observer
from lvpsim.sim.spec import RunSpec, spec_of
from lvpsim.sim.stats import ModelStats, RunStats
from lvpsim.sim.step import Step
from lvpsim.sim.system import System
from lvpsim.sim.training import seeds_of
from lvpsim.trace.reader import TraceLike


@plugins.executed_once()
def simulate(
    trace: TraceLike,
    predictor: PathLike | None = None,
    *,
    prefetcher: PathLike | Sequence[PathLike] | None = None,
    parameters: Mapping[str, Any] | None = None,
    warmup: int | str = 0,
    warmup_instructions: int | None = None,
    simulation_instructions: int | None = None,
    update_delay: int = DEFAULT_DELAY,
    train: TraceLike | None = None,
    save_table: PathLike | None = None,
    source: PathLike | None = None,
    core: str | None = None,
    eligible: str = "loads",
    caches: str | None = None,
    debug: bool = False,
    format: str | None = None,
    train_format: str | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Run one design on one trace, and return what `lvpsim simulate --json` prints.

    `predictor` is a name from the library, a design's TOML file, a plug-in or a saved table. By
    default there is none if a `prefetcher`, a `core` or `caches` are simulated, and otherwise it
    is last-value. `prefetcher` is one design or several, and "spp@L2" places one at a level.
    Keys of `parameters` such as "core.rob_size" are the core's, and those such as "spp.degree" or
    "prefetcher.degree" a prefetcher's.

    The warm-up is `warmup` loads, which can be a share such as "50%", or `warmup_instructions`.
    Then `simulation_instructions` are measured, by default all the rest.

    A mined design takes its rules from `train`, or else from the warm-up; with a `source`, or with
    neither, it mines them online.
    """
    spec = spec_of(
        trace,
        predictor,
        parameters,
        prefetcher=prefetcher,
        warmup=warmup,
        warmup_instructions=warmup_instructions,
        simulation_instructions=simulation_instructions,
        update_delay=update_delay,
        train=train,
        source=source,
        core=core,
        eligible=eligible,
        caches=caches,
        debug=debug,
        format=format,
        train_format=train_format,
    )
    if predictor is None and spec.predictor.model == "none":
        spec = replace(spec, scores_values=False)
    if save_table is not None:
        _check_saving(spec, save_table)
    with Progress(progress) as bar:
        stats = run_one(spec, bar)
    if save_table is not None and stats.table:
        storage.save(save_table, stats.table)
    return to_json(spec, stats)


def _check_saving(spec: RunSpec, path: PathLike) -> None:
    tables = sum(design.mined is not None for design in spec.designs)
    if tables > 1:
        raise InputError("the run has several rule tables; save each from a run of its own")
    if not tables:
        raise InputError(f"{spec.designs[-1].name} has no rule table to save")
    if Path(path).suffix.lower() != ".json":
        raise InputError(f"{path}: a saved table's name ends in .json")
    check_output(path, *spec.trace.files, *(spec.train.files if spec.train else ()))


def run_one(spec: RunSpec, progress: Progress, observe: Observer | None = None) -> RunStats:
    (stats,) = run_all([spec], progress, [observe])
    if isinstance(stats, Exception):
        raise stats
    return stats


def run_all(
    specs: Sequence[RunSpec], progress: Progress, observers: Sequence[Observer | None]
) -> list[RunStats | Exception]:
    """Each run's counts, or what it failed with. They share a trace, a machine and a region."""
    runs: dict[int, _Run] = {}
    ends: dict[int, RunStats | Exception] = {}

    def unless_failed(i: int, action: Callable[..., Any], *arguments: Any) -> Any:
        """One run's failure must not end the others."""
        try:
            return None if i in ends else action(*arguments)
        except Exception as error:
            ends[i] = error

    try:
        shared = _SharedPass(specs)
        for i, spec in enumerate(specs):
            if run := unless_failed(i, _Run, spec, progress, observers[i]):
                runs[i] = run
        for step in shared.steps(progress) if runs else ():
            for i, run in runs.items():
                unless_failed(i, run.run, step)
            if len(ends) == len(specs):
                break
        for i, run in runs.items():
            if stats := unless_failed(i, run.stats, shared):
                ends[i] = stats
    except Exception as error:  # the trace's, and so every run's
        return [ends.get(i, error) for i in range(len(specs))]
    return [ends[i] for i in range(len(specs))]


class _SharedPass:
    """What the runs on one trace share: the front end, and the baseline system if one is needed."""

    def __init__(self, specs: Sequence[RunSpec]) -> None:
        self._specs = specs
        spec = specs[0]
        each = [facts for one in specs if (facts := one.facts) is not None]
        facts = set().union(*each) if each else None
        prefetches = any(one.prefetchers for one in specs)
        self.frontend = Frontend(spec.trace, spec.machine, spec.region, facts, prefetches)
        has_caches = spec.machine.core or spec.machine.caches or self.frontend.needs_latencies
        self.baseline = System(spec.baseline()) if has_caches else None

    def _prepared(self) -> Iterator[Step]:
        for step in self.frontend.steps():
            if self.baseline:
                self.baseline.run(step)
            if self.baseline and self.frontend.needs_latencies:
                (caches,) = self.baseline.models
                assert isinstance(caches, CachesOnly)
                step = self.frontend.with_latencies(step, caches.latencies)
            yield step

    def steps(self, progress: Progress) -> Iterator[Step]:
        """The steps, each of which the baseline has run."""
        spec = self._specs[0]
        designs = (d.name for one in self._specs for d in one.designs if d.model != "none")
        length = spec.region.simulation_instructions
        total = length + (spec.region.warmup_instructions or 0) if length else None
        stage = f"Simulating {', '.join(designs) or 'the baseline'}"
        progress.start(stage, total or spec.trace.known_values or None)
        for step in _in_background(self._prepared()) if spec.machine.core else self._prepared():
            yield step
            progress.advance(step.end.instruction if length else step.end.word)


def _in_background(steps: Iterator[Step]) -> Iterator[Step]:
    """Another thread prepares the next step while this one is simulated."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, steps, None)
        while step := coming.result():
            coming = pool.submit(next, steps, None)
            yield step


class _Run:
    """A run's system, unless it is the baseline; and one without each of several prefetchers."""

    def __init__(self, spec: RunSpec, progress: Progress, observe: Observer | None) -> None:
        self._spec = spec
        seeds = seeds_of(spec, progress)
        self._system = None if spec.is_baseline else System(spec, seeds, observe)
        self._without = []
        if len(spec.prefetchers) > 1:
            for i in range(len(spec.prefetchers)):
                self._without.append(System(spec.without(i), seeds[: i + 1] + seeds[i + 2 :]))

    def run(self, step: Step) -> None:
        for system in filter(None, [self._system, *self._without]):
            system.run(step)
            debugging.raise_failure()

    def stats(self, shared: _SharedPass) -> RunStats:
        spec = self._spec
        frontend = shared.frontend
        if not (frontend.total.words or spec.machine.core or spec.machine.all_eligible):
            raise InputError(f"{spec.trace.path}: the trace has no loads")
        system = self._system or shared.baseline
        assert system
        return RunStats(
            system=system.stats(frontend.warmup),
            baseline=shared.baseline.model_stats() if shared.baseline else ModelStats(),
            without=tuple(system.model_stats() for system in self._without),
            warmup=frontend.warmup,
            measured=frontend.measured,
        )
