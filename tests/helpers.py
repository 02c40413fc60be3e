"""Small trace writers that share no code with the readers."""

import itertools
import struct
import time
from pathlib import Path

import numpy as np

from lvpsim.designs.resolve import resolve
from lvpsim.sim.facts import Facts, facts_used
from lvpsim.sim.models import NEVER, Predictor
from lvpsim.sim.models.fixed_delay import FixedDelay
from lvpsim.sim.other_words import words_of
from lvpsim.sim.scoring import Scorer
from lvpsim.sim.step import Position, Step
from lvpsim.trace.reader import Trace
from lvpsim.trace.schema import VALUES, Chunk

DATA = Path(__file__).parent / "data"


def write_cornell(path, pairs, width=4, bound=None):
    pairs = np.array(list(pairs), np.uint64).reshape(-1, 2)
    bound = bound or int(pairs[:, 0].max()) + 1
    path.write_bytes(bound.to_bytes(width, "little") + pairs.astype(f"<u{width}").tobytes())
    return path


def write_csv(path, pairs):
    path.write_text("pc,value\n" + "".join(f"{pc:#x},{value}\n" for pc, value in pairs))
    return path


# For a plug-in's `build`: say so, and stall until a file called go appears in the current folder.
WAIT = """import os, time
    open(f"{os.getppid()}.waiting", "w").close()
    while not os.path.exists("go"):
        time.sleep(0.02)"""


def write_plugin(folder, name="mine.py", build="pass"):
    """It always predicts a constant that it imports."""
    (folder / "neighbour.py").write_text("GUESS = 2")
    (folder / name).write_text(f"""
from neighbour import GUESS
def storage_bits(parameters): return 64
def predict(state, load): return True, GUESS
def update(state, load, outcome): pass
def build(parameters):
    {build}
    return 0
""")


def wait_for(condition):
    for _ in range(10_000):
        if found := condition():
            return found
        time.sleep(0.02)
    raise TimeoutError


def cvp_record(pc, kind, sources=(), results=(), memory=b"", target=None):
    """`results` holds (register, word) or (register, low word, high word)."""
    record = struct.pack("<QB", pc, kind) + memory
    if kind in (3, 4, 5, 9, 10, 11):
        record += b"\0" if target is None else struct.pack("<BQ", 1, target)
    record += bytes([len(sources), *sources, len(results), *(r[0] for r in results)])
    return record + b"".join(struct.pack("<Q", word) for r in results for word in r[1:])


def access(address, size, *flags):
    return struct.pack("<QB", address, size) + bytes(flags)


def column(path, name, format=None):
    return [x for chunk in Trace(path, format).chunks([name]) for x in chunk[name].tolist()]


def pairs_of(path, format=None):
    return list(
        zip(column(path, "load.pc", format), column(path, "load.value", format), strict=True)
    )


def fixed_delay_verdicts(hooks, state, delay, chunks):
    """The verdicts of some hooks on chunks that have their facts."""
    found = []
    scorer = Scorer(resolve("none"), observe=lambda pc, word, own: found.extend(own.tolist()))
    model = FixedDelay(Predictor(hooks, state, scorer), delay, 5)
    model.reset_stats(Position())
    for chunk in chunks:
        model.begin(Step(chunk, chunk, other_words=words_of(chunk, None, None, 0)))
        assert model.run_until(Position(value=chunk.counts.values), NEVER)
        model.finish()
    return found


def verdicts(design, pairs, delay, cuts=(), rules=None):
    """A design's verdict on each (pc, value), fed in chunks that end at `cuts`."""
    pc, value = np.array(list(pairs), np.uint64).reshape(-1, 2).T
    state = design.build(None) if rules is None else design.module.build(design.parameters, rules)
    facts = Facts(facts_used(design.module), delay)
    bounds = [0, *sorted(min(cut, len(pc)) for cut in cuts), len(pc)]
    chunks = (
        Chunk.of_loads({"load.pc": pc[start:stop], "load.value": value[start:stop]}, VALUES)
        for start, stop in itertools.pairwise(bounds)
    )
    return fixed_delay_verdicts(design.module, state, delay, map(facts.add, chunks))


def plain_verdicts(predictor, pairs, delay):
    """The plain model. `predict(pc, in flight)` gives (reason, value, note for `update`)."""
    found, queue = [], []
    for pc, value in pairs:
        reason, guess, note = predictor.predict(pc, sum(other == pc for other, *_ in queue))
        found.append(int(reason) if guess == value else -int(reason))
        queue.append((pc, value, note))
        if len(queue) > delay:
            predictor.update(*queue.pop(0))
    return found
