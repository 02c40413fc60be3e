"""Mining a design's first table before its run, from a training trace or from the warm-up."""

from collections.abc import Iterator
from dataclasses import replace

from lvpsim.designs.design import Design
from lvpsim.errors import InputError
from lvpsim.hardware.limits import MAX_IN_FLIGHT
from lvpsim.hardware.rules.saved import SavedTable
from lvpsim.hardware.rules.value.live import ValueTable
from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.progress import Progress
from lvpsim.sim.frontend import Frontend
from lvpsim.sim.machine import Machine
from lvpsim.sim.mined_table import Checksum
from lvpsim.sim.region import Region
from lvpsim.sim.spec import RunSpec
from lvpsim.sim.stats import TraceCounts
from lvpsim.sim.step import Step
from lvpsim.sim.system import System
from lvpsim.sources.registry import DEFAULT_SOURCE
from lvpsim.sources.value.rounds import mine_fixed
from lvpsim.sources.value.window import FACTS, sample
from lvpsim.trace.reader import Trace
from lvpsim.trace.schema import Chunk

_ALL_SAMPLED = 1 << 21  # loads of a training trace up to which none is left out


def seeds_of(spec: RunSpec, progress: Progress) -> list[SavedTable | None]:
    """The table that each design starts with. It is None for one that starts empty or has none."""
    seeds: list[SavedTable | None] = []
    for design in spec.designs:
        if not design.needs_training:
            seeds.append(design.mined.seed if design.mined else None)
        elif spec.source_of(design) and not spec.train:
            seeds.append(None)
        elif design.is_prefetcher:
            seeds.append(_train_prefetcher(spec, design, progress))
        else:
            seeds.append(_train_predictor(spec, progress))
    return seeds


def _warmup_steps(frontend: Frontend) -> Iterator[Step]:
    """The steps of the warm-up, the last of which ends with it."""
    for step in frontend.steps():
        if step.warmup_end:
            yield step._replace(end=step.warmup_end, warmup_end=None)
            return
        yield step


def _warmup_counts(spec: RunSpec, machine: Machine) -> TraceCounts:
    frontend = Frontend(spec.trace, machine, spec.region, None)
    for _ in _warmup_steps(frontend):
        pass
    return frontend.warmup


def _train_predictor(spec: RunSpec, progress: Progress) -> SavedTable:
    assert spec.predictor.mined
    machine = spec.machine.untimed()
    if not spec.train:
        # The warm-up's last values are still in flight when measuring starts.
        in_flight = MAX_IN_FLIGHT if spec.machine.core else machine.delay
        values = max(_warmup_counts(spec, machine).values - in_flight, 0)
    elif machine.eligible != "loads":
        steps = Frontend(spec.train, machine, Region(), None).steps()
        values = sum(step.end.value for step in steps)
    else:
        values = spec.train.counts().values
    if spec.train and not values:
        raise InputError(f"{spec.train.path}: the trace has no loads")
    parameters = spec.predictor.mined.parameters
    return mine_value_table(spec.train or spec.trace, values, parameters, machine, progress)


def mine_value_table(
    trace: Trace, values: int, parameters: Parameters, machine: Machine, progress: Progress
) -> SavedTable:
    """A table from so many of a trace's first eligible values."""
    checksum = Checksum(values)

    def chunks() -> Iterator[Chunk]:
        for step in Frontend(trace, machine, Region(), FACTS).steps():
            checksum.add(step.values["load.value"])
            progress.advance(step.end.value)
            yield step.values

    progress.start("Mining rules", values)
    table = ValueTable(parameters)
    if values:
        table.install(mine_fixed(sample(chunks(), values, parameters.window), parameters))
    return table.saved(checksum.origin(trace, machine.delay))


def _train_prefetcher(spec: RunSpec, design: Design, progress: Progress) -> SavedTable:
    """Run the prefetcher online, with a miner that takes no time, and keep the table it leaves.

    It must run, because whether a prefetch is timely depends on the other prefetches.
    """
    trace = spec.train or spec.trace
    machine = spec.machine._replace(eligible="loads")
    loads = trace.counts().loads if spec.train else _warmup_counts(spec, machine.untimed()).words
    free_mining = {
        "source": DEFAULT_SOURCE,
        "mining_rate": 0,
        "install_cycles": 0,
        "memory": 0.95,
        "sampling": min(max(design.parameters.sampling, _ALL_SAMPLED / max(loads, 1)), 1),
    }
    trainee = replace(design, parameters=design.parameters.model_copy(update=free_mining))
    machine = machine.for_prefetching(trace)
    training = replace(spec.baseline(), trace=trace, machine=machine, prefetchers=(trainee,))
    system = System(training)
    frontend = Frontend(trace, machine, Region() if spec.train else spec.region, None, True)
    progress.start("Mining prefetch rules", loads)
    for step in frontend.steps() if spec.train else _warmup_steps(frontend):
        system.run(step)
        progress.advance(step.end.word)
    (table,) = system.finish_mining()
    return table.model_copy(update={"parameters": design.parameters})
