"""values a second through the engine, against a bare numba loop and against decoding."""

import itertools
from argparse import Namespace
from collections import deque
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np

import lvpsim
from benchmarks.in_memory import DELAY, predict_all
from benchmarks.measure import best, show
from lvpsim.designs.resolve import resolve
from lvpsim.progress import Progress
from lvpsim.sim.facts import Facts, facts_used
from lvpsim.sim.frontend import Frontend
from lvpsim.sim.machine import Machine
from lvpsim.sim.region import Region
from lvpsim.sim.shared_pass import with_cache_latencies
from lvpsim.sim.spec import RunSpec
from lvpsim.sim.system import System
from lvpsim.sim.training import seeds_of
from lvpsim.trace.reader import Trace
from lvpsim.trace.schema import BRANCHES, VALUES, Chunk

CHUNKS = range(16, 48)


@numba.njit
def bare_loop(pc: np.ndarray, value: np.ndarray, table: np.ndarray) -> tuple[int, int]:
    """A tagged last-value table with a confidence counter: no delay, no engine."""
    predicted = correct = 0
    for i in range(len(pc)):
        entry = table[(pc[i] ^ pc[i] >> np.uint64(10)) & np.uint64(1023)]
        known = entry[0] == pc[i]
        repeated = known & (entry[1] == value[i])
        confident = known & (entry[2] >= 31)
        predicted += confident
        correct += confident & repeated
        entry[0], entry[1], entry[2] = (
            pc[i],
            value[i],
            min(entry[2] + np.uint64(1), np.uint64(31)) * np.uint64(repeated),
        )
    return predicted, correct


def through_engine(chunks: list[Chunk], name: str) -> None:
    design = resolve(name)
    facts = Facts(facts_used(design.module), DELAY)
    predict_all(design, design.module.build(design.parameters), map(facts.add, chunks))


def fixed_table(trace: Trace) -> Callable[[], None]:
    """A run of `mined-8k`, seeded from the warm-up, on steps whose facts are worked out already."""
    spec = RunSpec.of(trace, [resolve("mined-8k")], Machine(DELAY), Region("20%"))
    seeds = seeds_of(spec, Progress())
    frontend = Frontend(trace, spec.machine, Region(), spec.facts)
    caches = System(spec.baseline())
    steps = itertools.islice(frontend.steps(), CHUNKS.start, CHUNKS.stop)
    ready = [with_cache_latencies(step, frontend, caches) for step in steps]
    system = System(spec, seeds)
    return lambda: deque(map(system.run, ready), 0)


def seconds_a_value(path: Path) -> list[float]:
    trace, table = Trace(path), np.zeros((1024, 3), np.uint64)
    chunks = list(itertools.islice(trace.chunks(VALUES + BRANCHES), CHUNKS.start, CHUNKS.stop))
    in_memory = best(
        lambda: [bare_loop(chunk["load.pc"], chunk["load.value"], table) for chunk in chunks],
        lambda: through_engine(chunks, "last-value"),
        lambda: through_engine(chunks, "stride"),
        fixed_table(trace),
    )
    from_file = best(
        lambda: deque(trace.chunks(VALUES), 0), lambda: lvpsim.simulate(path, "last-value")
    )
    values = sum(chunk.counts.values for chunk in chunks)
    return [t / values for t in in_memory] + [t / trace.counts().values for t in from_file]


def main(options: Namespace) -> None:
    times = np.mean([seconds_a_value(path) for path in options.traces], axis=0)
    bare, last, stride, mined, decoding, whole = 1e-6 / times
    show("bare loop", f"{bare:.0f} M/s")
    show("last-value", f"{last:.0f} M/s, {last / bare:.2f}x", "0.5x", last >= bare / 2)
    show("stride", f"{stride:.0f} M/s, {stride / bare:.2f}x")
    show("mined-8k", f"{mined:.0f} M/s, {mined / bare:.3f}x", "0.1x", mined >= bare / 10)
    show("decoding an .lvt", f"{decoding:.0f} M/s")
    figures = f"{whole:.0f} M/s, {whole / decoding:.2f}x"
    show("last-value from an .lvt", figures, "0.5x", whole >= decoding / 2)
