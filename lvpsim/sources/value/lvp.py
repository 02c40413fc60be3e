"""The LVP miner as a source: shift classes of each load's values and deltas give the shapes.

Its constants are the patterns of length 1 in each load's values, split by path. Selection has the
window in that order, and finds them there.
"""

import functools
from dataclasses import dataclass

import numpy as np

from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.hardware.rules.value.rule import Shape
from lvpsim.mining.lvp import mine_streams
from lvpsim.mining.query import Work
from lvpsim.sources.value.encode import as_cycles, as_it_stands, as_strides, phases
from lvpsim.sources.value.proposal import Proposal
from lvpsim.sources.value.window import Histories, ValueWindow

_NODE_BYTES = 25  # of a trie


@functools.lru_cache(1 << 15)
def shapes_of(pattern: str, deltas: bool, p: Parameters) -> tuple[list[Shape], list[Shape]]:
    """The shapes that go on round a class, and those that end one of its phases."""
    symbols = pattern.split()
    turns = list(phases(symbols)) if p.merge_shifts else [symbols]
    if deltas:
        shapes = [shape for phase in turns for shape in as_strides(phase, p)]
        return [s for s in shapes if not s.care], [s for s in shapes if s.care]
    cycles = list(as_cycles(symbols, p)) if p.merge_shifts or len(symbols) == 1 else []
    return cycles, [shape for phase in turns if (shape := as_it_stands(phase, p))]


@dataclass
class Lvp:
    """A shape with ever new values is only seen at a support of 1, where mining is dear.

    A sample of each hot load is enough, since the miner only proposes and replay does the counting.
    """

    parameters: Parameters
    loads: int = 256
    values: int = 256  # of each
    most: int = 1024  # shapes

    def _streams(self, window: ValueWindow, histories: Histories) -> list[np.ndarray]:
        counts = np.bincount(window.load)
        starts = np.cumsum(counts) - counts
        streams = []
        for load in np.argsort(-counts, kind="stable")[: self.loads]:
            share = self.loads * self.values * counts[load] // len(window.load)
            length = min(counts[load], max(self.values, share))  # the hotter, the more of it
            start = starts[load] + (counts[load] - length) // 2
            streams.append(histories.value[start : start + length].view(np.uint64))
        return streams

    def __call__(self, window: ValueWindow, histories: Histories, work: Work) -> Proposal:
        """Cycles first, then by count."""
        p = self.parameters
        before = work.done
        streams = self._streams(window, histories) if p.shapes and p.histories else []
        repeating: list[Shape] = []
        counted: list[tuple[int, Shape]] = []
        for deltas, wildcards in ((False, p.wildcards), (True, 0)):
            settings = 1, p.min_support, min(p.steps + 1, p.pattern_length), wildcards
            series = map(np.diff, streams) if deltas else streams
            for pattern in mine_streams(series, *settings, work=work, merge=p.merge_shifts):
                cycles, ends = shapes_of(pattern.sequence, deltas, p)
                repeating += cycles
                counted += [(pattern.support, shape) for shape in ends]
        counted.sort(key=lambda pair: -pair[0])
        distinct: dict[tuple, Shape] = {}
        for shape in repeating + [shape for _, shape in counted]:
            distinct.setdefault(shape.signature, shape)
        memory = _NODE_BYTES * (work.done - before) // max(len(streams), 1) + sum(
            s.nbytes for s in streams
        )
        return Proposal(list(distinct.values())[: self.most], None, memory)
