"""loads a second and memory with each online source, mining included, as whole processes."""

import statistics
from argparse import Namespace

from benchmarks.measure import command, show
from lvpsim.sources.registry import DEFAULT_SOURCE, SOURCES
from lvpsim.trace.reader import Trace


def main(options: Namespace) -> None:
    traces = options.traces[::5]
    for source in SOURCES:
        arguments = "--predictor", "mined-8k", "--source", source
        command("simulate", traces[0], *arguments, "--simulation-instructions=9000000")  # compiles
        seconds, memory = zip(
            *(command("simulate", path, *arguments) for path in traces), strict=True
        )
        rate = Trace(traces[0]).counts().loads / statistics.fmean(seconds) / 1e6
        target = 5 if source == DEFAULT_SOURCE else 2
        met = rate >= target and max(memory) < 1000
        show(
            source, f"{rate:.1f} M loads/s, {max(memory):.0f} MB", f"{target} M loads/s, 1 GB", met
        )
