"""The LVP miner as a source, on the three streams of each watched load.

Its values and addresses give frequent numbers and, by their shift classes, shapes. The word stream
gives the patterns A * ... * A. Each is then split by whole paths, and by wildcard paths.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.hardware.rules.value.rule import Shape
from lvpsim.jit import Int, hook, kernel
from lvpsim.mining.lvp import mine_streams
from lvpsim.mining.query import Work
from lvpsim.sources.value import wildcard_paths
from lvpsim.sources.value.actions import FOLLOW_ADDRESS, Actions, actions_of, follows
from lvpsim.sources.value.bitmaps import count, lag_items, uncovered
from lvpsim.sources.value.encode import as_cycles, as_it_stands, as_strides, phases
from lvpsim.sources.value.proposal import Proposal, room_for_patterns
from lvpsim.sources.value.vote import vote_in_whole_paths
from lvpsim.sources.value.window import Language, Window, language_of

_NODE_BYTES = 25  # of a trie
_STREAMS = 1  # that are mined for shapes in a round
_SHAPES = 32  # from each
_SHARE = 5  # a shape must fill one in so many places of its stream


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


@hook
def is_settled(actions: Actions, samples: int) -> bool:
    """Whether the best action is right throughout, so that no path can add to it."""
    return not len(actions.codes) or count(actions.bitmaps[0]) == samples


@hook
def note_regularity(actions: Actions, regularity: np.ndarray) -> None:
    """For a load's values and its addresses: what the best action that follows them earns."""
    for i in range(len(actions.codes)):
        if follows(actions.codes[i]):
            stream = np.int64(actions.codes[i] >= FOLLOW_ADDRESS)
            reward = count(actions.bitmaps[i]) * actions.worths[i] / (i + 1)
            regularity[stream] = max(regularity[stream], reward)


@kernel
def _mine(
    window: Window, language: Language, most_work: int, out: np.ndarray, regularity: np.ndarray
) -> tuple[Int, Int]:
    """Returns the count of patterns, and the work."""
    found = work = np.int64(0)
    for load in range(len(window.loads)):
        if work > most_work:
            break
        first_row = window.starts[load]
        samples = window.samples[first_row : window.starts[load + 1]]
        wanted = uncovered(samples)
        actions = actions_of(window, load, language, wanted)
        note_regularity(actions, regularity[load])
        found, units = vote_in_whole_paths(
            samples, first_row, actions, wanted, language, out, found
        )
        work += actions.work + units
        if not is_settled(actions, len(samples)):
            items = lag_items(samples, language.lags)
            work += len(samples) * (len(language.lags) + len(items.lags))
            if len(items.lags):
                found, units = wildcard_paths.search(
                    items, first_row, actions, wanted, language.path_items, out, found
                )
                work += units
    return found, work


def most_regular(regularity: np.ndarray, most: int) -> Iterator[tuple[int, int]]:
    """The loads and streams in which shapes promise most."""
    for place in np.argsort(-regularity, axis=None, kind="stable")[:most].tolist():
        if regularity.flat[place]:
            yield divmod(place, 2)


def _nodes(values: int, cutoff: int, wildcards: int) -> int:
    """The most that a stream's trie can have."""
    inner = [max(length - 2, 0) for length in range(1, cutoff + 1)]
    return values * sum(1 + n * (wildcards > 0) + n * (n - 1) // 2 * (wildcards > 1) for n in inner)


def _normalized(stream: np.ndarray) -> tuple[int, ...]:
    numbers: dict[int, int] = {}
    return tuple(numbers.setdefault(value, len(numbers)) for value in stream.tolist())


@functools.lru_cache(1 << 12)
def _mine_shapes(
    stream: tuple[int, ...], deltas: bool, cutoff: int, p: Parameters
) -> tuple[list[Shape], int]:
    """Cycles first, then by count; and the work. The cache only saves the host's time."""
    work = Work()
    settings = 1, max(len(stream) // _SHARE, 2), cutoff, 0 if deltas else p.wildcards
    patterns = mine_streams(
        [np.array(stream, np.uint64)], *settings, work=work, merge=p.merge_shifts
    )
    repeating: list[Shape] = []
    ending: list[Shape] = []
    for pattern in sorted(patterns, key=lambda pattern: -pattern.support):
        cycles, ends = shapes_of(pattern.sequence, deltas, p)
        repeating += cycles
        ending += ends
    distinct = {shape.signature: shape for shape in repeating + ending[:_SHAPES]}
    return list(distinct.values()), work.done


@dataclass
class Lvp:
    """The source. A shape with ever new values is only seen at a support of 1, where mining is dear.

    So only a few bursts are mined for shapes. What they give serves every load.
    """

    parameters: Parameters

    def __call__(self, window: Window, workspace: int, work: Work) -> Proposal:
        p = self.parameters
        patterns = room_for_patterns(workspace)
        regularity = np.zeros((len(window.loads), 2))
        found, units = _mine(window, language_of(p), work.limit - work.done, patterns, regularity)
        work.add(units)

        burst = window.bursts.shape[2]
        cutoff = min(p.steps + 1, p.pattern_length)
        while _NODE_BYTES * _nodes(burst, cutoff, p.wildcards) > workspace - patterns.nbytes:
            cutoff -= 1
        shapes = []
        memory = 0
        for load, stream in most_regular(regularity, _STREAMS if cutoff else 0):
            numbers = window.bursts[load, stream, : window.loads[load]["learned"]]
            for deltas in (False, True):
                series = _normalized(np.diff(numbers) if deltas else numbers)
                own, units = _mine_shapes(series, deltas, cutoff, p)
                shapes += own
                work.add(units)
            memory = _NODE_BYTES * _nodes(burst, cutoff, p.wildcards)
        return Proposal(patterns[:found], shapes, memory)
