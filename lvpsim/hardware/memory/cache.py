"""Set-associative caches. The lines of all levels lie in the same arrays, one in each slot.

A line is allocated when it is requested, and carries the cycle in which it arrives. A hit on a
line that is still in flight waits for it.
"""

from typing import Any, NamedTuple

import numpy as np

from lvpsim.hardware.limits import LINE_BITS
from lvpsim.hardware.memory import dram, mshr, replacement
from lvpsim.hardware.memory.config import MemoryConfig
from lvpsim.jit import Int, choose, hook

_CACHE = np.dtype(
    [
        ("sets", "i8"),
        ("ways", "i8"),
        ("line_bits", "i8"),
        ("latency", "i8"),
        ("first_set", "i8"),  # where its part of the shared arrays starts
        ("first_slot", "i8"),
        ("first_mshr", "i8"),
        ("end_mshr", "i8"),
        ("borrow_cycles", "i8"),  # half the latency of a miss
        ("mshrs_free_at", "i8"),  # the cycle from which all its MSHRs are free
        ("miss_slot", "u8"),  # the miss of the walk that is under way
        ("miss_mshr", "i8"),
        ("miss_cycle", "i8"),
        ("accesses", "i8"),  # of demands
        ("misses", "i8"),
    ],
    align=True,
)


class Memory(NamedTuple):
    """The state of the whole hierarchy."""

    caches: np.ndarray  # a record for each level, from L1 outward
    tags: np.ndarray  # by slot: the line's number plus 1, or 0 if the slot is empty
    arrivals: np.ndarray  # by slot
    last_ways: np.ndarray  # by set: the way that is searched first. It only saves host time.
    policy: replacement.Policy
    mshrs: np.ndarray
    dram: dram.Dram


class Lookup(NamedTuple):
    """What a cache did with an address."""

    slot: np.uint64
    hit: bool
    evicted: Int  # on a miss, the 64-byte line that lost the slot; otherwise -1


def build(config: MemoryConfig) -> Memory:
    caches = np.zeros(len(config.caches), _CACHE).view(np.recarray)
    sets = slots = mshrs = 0
    for level, (cache, own) in enumerate(zip(caches, config.caches, strict=True)):
        outer_latency = sum(outer.latency for outer in config.caches[level + 1 :])
        cache.sets = own.sets
        cache.ways = own.ways
        cache.line_bits = own.line_bytes.bit_length() - 1
        cache.latency = own.latency
        cache.first_set = sets
        cache.first_slot = slots
        cache.first_mshr = mshrs
        cache.end_mshr = mshrs + own.mshrs
        cache.borrow_cycles = (outer_latency + config.dram_latency) // 2
        sets += own.sets
        slots += own.sets * own.ways
        mshrs += own.mshrs
    return Memory(
        caches=caches.view(_CACHE, np.ndarray),
        tags=np.zeros(slots, np.int64),
        arrivals=np.zeros(slots, np.int64),
        last_ways=np.zeros(sets, np.uint16),
        policy=replacement.build(config),
        mshrs=mshr.build(mshrs),
        dram=dram.build(config),
    )


class _Place(NamedTuple):
    set: np.uint64  # among those of all levels
    first_slot: np.uint64
    tag: np.int64


@hook
def _place_of(cache: Any, address: int) -> _Place:
    line = np.uint64(address) >> np.uint64(cache.line_bits & 63)
    sets = np.uint64(cache.sets)
    mask = sets - np.uint64(1)
    index = line % sets if sets & mask else line & mask
    first_slot = np.uint64(cache.first_slot) + index * np.uint64(cache.ways)
    return _Place(np.uint64(cache.first_set) + index, first_slot, np.int64(line) + 1)


@hook
def _find_way(memory: Memory, cache: Any, place: _Place) -> int:
    """The way that holds the tag, or -1."""
    found = -1
    for way in range(cache.ways):
        found = choose(memory.tags[place.first_slot + np.uint64(way)] == place.tag, way, found)
    return found


@hook
def holds(memory: Memory, cache: Any, address: int) -> bool:
    """Whether the cache has a line, or awaits it. This changes nothing."""
    return _find_way(memory, cache, _place_of(cache, address)) >= 0


@hook
def has_arrived(memory: Memory, cache: Any, address: int, cycle: int) -> bool:
    """Whether the cache has a line by this cycle. This changes nothing."""
    place = _place_of(cache, address)
    way = _find_way(memory, cache, place)
    return way >= 0 and memory.arrivals[place.first_slot + np.uint64(way)] <= cycle


@hook
def look_up(memory: Memory, cache: Any, address: int) -> Lookup:
    """Find an address's line, or else allocate it in place of the policy's victim."""
    place = _place_of(cache, address)
    slot = place.first_slot + np.uint64(memory.last_ways[place.set])
    if memory.tags[slot] != place.tag:
        way = _find_way(memory, cache, place)
        if way < 0:
            slot = replacement.victim(memory.policy, place.set)
            old_tag = memory.tags[slot]
            memory.tags[slot] = place.tag
            memory.last_ways[place.set] = slot - place.first_slot
            replacement.on_fill(memory.policy, place.set, slot)
            evicted = (old_tag - 1) << (cache.line_bits - LINE_BITS) if old_tag else -1
            return Lookup(slot, False, evicted)
        slot = place.first_slot + np.uint64(way)
        memory.last_ways[place.set] = way
    replacement.on_hit(memory.policy, place.set, slot)
    return Lookup(slot, True, np.int64(-1))
