"""the caches against pycachesim, a timed run against ChampSim, and each prefetcher's speed."""

import os
import subprocess
import tempfile
from argparse import Namespace
from pathlib import Path

import cachesim
import numpy as np

import lvpsim
from benchmarks.measure import best, command, show
from lvpsim.designs.library import PREFETCHERS
from lvpsim.designs.resolve import resolve
from lvpsim.files import bundled
from lvpsim.trace.reader import Trace

ACCESSES, INSTRUCTIONS, THEIR_INSTRUCTIONS = 4_000_000, 50_000_000, 1_000_000
SAMPLE = bundled("traces") / "samples" / "sqlite.lvt"


def pycachesim(addresses: list[int]) -> None:
    memory, levels = cachesim.MainMemory(), [None]
    for name, sets, ways in (("L3", 2048, 16), ("L2", 1024, 8), ("L1", 64, 12)):
        levels.append(
            cachesim.Cache(name, sets, ways, 64, load_from=levels[-1], store_to=levels[-1])
        )
    memory.load_to(levels[1])
    memory.store_from(levels[1])
    cachesim.CacheSimulator(levels[-1], memory).load(addresses, length=1)


def caches_alone() -> None:
    real = np.concatenate(
        [chunk["load.address"] for chunk in Trace(SAMPLE).chunks(["load.address"])]
    )
    random = np.random.default_rng(0).integers(0, 256 << 20, ACCESSES, np.uint64)
    for name, addresses in (("real", np.resize(real, ACCESSES)), ("random", random)):
        as_list = addresses.tolist()  # its fastest form, made beforehand
        ours, theirs = best(
            lambda a=addresses: lvpsim.simulate({"address": a}, caches="48K:12,512K:8,2M:16"),
            lambda a=as_list: pycachesim(a),
        )
        figures = f"{ACCESSES / ours / 1e6:.0f} M accesses/s, {theirs / ours:.2f}x pycachesim"
        show(f"caches alone, {name} addresses", figures, "1x", ours <= theirs)


def against_champsim(program: Path, trace: Path, folder: Path, cores: set[int]) -> None:
    long, native = folder / "long.xz", folder / "long.lvt"
    copies = -(-INSTRUCTIONS // Trace(trace).counts().instructions)
    long.write_bytes(trace.read_bytes() * copies)  # for its length alone
    lvpsim.convert(long, native)
    lengths = "--warmup-instructions", "0", "--simulation-instructions", str(THEIR_INSTRUCTIONS)
    _, short_memory = command("simulate", trace, "--prefetcher", "ip-stride")  # compiles
    one, memory = os.sched_getaffinity(0), {}

    def ours(path: Path, allowed: set[int]) -> None:
        os.sched_setaffinity(0, allowed)
        _, memory[path] = command("simulate", path, "--prefetcher", "ip-stride")
        os.sched_setaffinity(0, one)

    cases = {
        "one core": (long, one),
        "one core, from .lvt": (native, one),
        f"{len(cores)} cores": (long, cores),
    }
    theirs, *times = best(
        lambda: subprocess.run([program, *lengths, trace], check=True, capture_output=True),
        *(lambda case=case: ours(*case) for case in cases.values()),
        rounds=2,
    )
    for label, seconds in zip(cases, times, strict=True):
        rate = Trace(native).counts().instructions / seconds
        ratio = rate * theirs / THEIR_INSTRUCTIONS
        figures = f"{rate / 1e6:.1f} M instructions/s, {ratio:.0f}x ChampSim"
        show(f"ip-stride, {label}", figures, "50x", ratio >= 50)
    show(
        f"  memory at 1 and {copies} times its length",
        f"{short_memory:.0f} and {memory[long]:.0f} MB",
    )


def designs(folder: Path) -> None:
    def timed(design: object) -> object:
        return lambda: lvpsim.simulate(SAMPLE, prefetcher=design)

    names = [name for name in PREFETCHERS if name != "replay"]
    (folder / "copy.py").write_text(Path(str(resolve("ip-stride").module.__file__)).read_text())
    *seconds, plugged = best(*map(timed, [*names, folder / "copy.py"]), rounds=3)
    instructions = Trace(SAMPLE).counts().instructions
    for name, own in zip(names, seconds, strict=True):
        show(name, f"{instructions / own / 1e6:.1f} M instructions/s")
    ratio = plugged / seconds[names.index("ip-stride")]
    show("ip-stride as a plug-in", f"{ratio:.2f}x the built-in's time", "1.2x", ratio <= 1.2)


def main(options: Namespace) -> None:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [max(cores)])
    caches_alone()
    with tempfile.TemporaryDirectory() as name:
        if options.champsim and options.champsim_trace:
            against_champsim(options.champsim, options.champsim_trace, Path(name), cores)
        else:
            show("ChampSim", "skipped: give --champsim PROGRAM and --champsim-trace FILE")
        designs(Path(name))
    os.sched_setaffinity(0, cores)
