"""The sampler, which logs a window of successive misses for the miner.

It also logs the first hit on each other line, so that replay knows which requests would be
redundant, and the values of a few watched loads. At the start of a window it logs the values of all
loads, from which the miner picks those to watch next.
"""

from typing import NamedTuple

import numpy as np

from lvpsim.hardware.prefetchers.common import records
from lvpsim.hardware.prefetchers.interface import Access, Fill, Loaded
from lvpsim.hardware.rules.prefetch.contexts import PC_MASK
from lvpsim.hardware.rules.prefetch.history import Miss
from lvpsim.hardware.rules.prefetch.parameters import Parameters
from lvpsim.jit import hook, mix, top

MISS, HIT, LOADED = range(3)  # kinds of sample
SAMPLE = np.dtype(
    [
        ("pc", "i8"),
        ("data", "i8"),  # an address or a value
        ("cycle", "i8"),
        ("accesses", "i8"),  # before it: a clock that misses do not stall
        ("items", "i8"),  # of a miss; of a value, the number of its word
        ("stride", "i4"),
        ("latency", "i4"),  # that a miss has, or would have had with no prefetch
        ("kind", "i2"),
        ("busy", "i2"),  # % of the MSHRs
    ],
    align=True,
)
SAMPLE_BYTES = 26  # packed
MINER_BYTES_A_SAMPLE = 64  # with its share of the indexes and the workspace
WATCHES = 16
_LINE_BYTES = 7  # a tag, a row and a latency
_LOADS = 256  # whose last values are kept, as hashes of two bytes


class Sampler(NamedTuple):
    """The log, and what decides whether an event enters it."""

    samples: np.ndarray
    status: np.ndarray  # one record. All values are logged until its count reaches `survey`.
    lines: np.ndarray  # direct-mapped: those that were logged or prefetched last
    last_values: np.ndarray
    watches: np.ndarray  # each one's PC, and the values that it may yet log


def capacity_of(p: Parameters) -> int:
    return min(p.spatial_bytes // MINER_BYTES_A_SAMPLE, p.buffer, p.burst)


def build(capacity: int) -> Sampler:
    return Sampler(
        samples=np.zeros(capacity, SAMPLE),
        status=records(1, "count limit survey misses accesses"),
        lines=records(capacity // 4 + 1, "line row latency is_demand"),
        last_values=np.zeros(_LOADS, np.int64),
        watches=records(WATCHES, "pc left"),
    )


def bytes_of(sampler: Sampler) -> int:
    tables = _LINE_BYTES * len(sampler.lines) + 2 * _LOADS + 8 * WATCHES
    return SAMPLE_BYTES * len(sampler.samples) + tables


@hook
def _is_open(sampler: Sampler) -> bool:
    return sampler.status[0].count < sampler.status[0].limit


@hook
def _log(sampler: Sampler, kind: int, pc: int, data: int, cycle: int, items: int) -> int:
    """Returns the sample's row."""
    row = sampler.status[0].count
    sampler.status[0].count += 1
    sample = sampler.samples[row]
    sample.kind = kind
    sample.pc = pc & PC_MASK
    sample.data = data
    sample.cycle = cycle
    sample.accesses = sampler.status[0].accesses
    sample.items = items
    sample.stride = sample.latency = sample.busy = 0
    return row


@hook
def _claim(sampler: Sampler, line: int) -> np.void:
    entry = sampler.lines[top(mix(line), len(sampler.lines))]
    if entry.line != line:
        entry.line = line
        entry.row = -1
        entry.latency = 0
    return entry


@hook
def on_hit(sampler: Sampler, access: Access) -> None:
    sampler.status[0].accesses += 1
    if _is_open(sampler):
        entry = _claim(sampler, access.line)
        if entry["row"] < 0:
            entry["row"] = _log(sampler, HIT, access.pc, access.address, access.cycle, 0)


@hook
def on_miss(sampler: Sampler, access: Access, miss: Miss) -> None:
    sampler.status[0].accesses += 1
    sampler.status[0].misses += 1
    if _is_open(sampler):
        entry = _claim(sampler, access.line)
        entry["row"] = _log(sampler, MISS, access.pc, access.address, access.cycle, miss.items)
        sample = sampler.samples[entry["row"]]
        sample.stride = miss.stride
        sample.busy = access.busy
        # An inner level's prefetch can be a context, but the program does not wait for it.
        entry["is_demand"] = not access.is_prefetch
        sample.latency = entry["latency"] * entry["is_demand"]
        entry["latency"] = 0


@hook
def on_use(sampler: Sampler, line: int, latency: int) -> None:
    """A prefetched line is used. Its next miss would have had this latency."""
    if _is_open(sampler):
        entry = _claim(sampler, line)
        entry["latency"] = max(entry["latency"], latency)


@hook
def on_fill(sampler: Sampler, fill: Fill) -> None:
    entry = sampler.lines[top(mix(fill.line), len(sampler.lines))]
    if _is_open(sampler) and entry.line == fill.line and entry.row >= 0 and not fill.prefetched:
        sample = sampler.samples[entry.row]
        sample.latency = max(sample.latency, min(fill.latency, 1 << 20) * entry.is_demand)


@hook
def on_value(sampler: Sampler, loaded: Loaded) -> None:
    """A value that its load has just had leads nowhere new."""
    if not _is_open(sampler) or loaded.predicted:
        return
    is_wanted = sampler.status[0].count < sampler.status[0].survey
    last = top(mix(loaded.pc + loaded.word), _LOADS)
    if sampler.last_values[last] == loaded.value:
        return
    sampler.last_values[last] = loaded.value
    for watch in sampler.watches:
        if watch.pc == loaded.pc & PC_MASK and watch.left:
            watch.left -= 1
            is_wanted = True
    if is_wanted:
        _log(sampler, LOADED, loaded.pc, loaded.value, loaded.cycle, loaded.word)
