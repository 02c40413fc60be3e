"""The walk of the hierarchy, which every demand and every prefetch takes.

Levels are non-inclusive and allocate on stores. Write-backs are not modelled. The walk is compiled
twice from this source: with a prefetch unit, and with None in its place, which costs nothing.
"""

from typing import NamedTuple

from lvpsim.hardware.memory import dram, mshr, prefetch_unit
from lvpsim.hardware.memory.cache import Memory, look_up
from lvpsim.hardware.memory.prefetch_unit import DEMAND, Packet, PrefetchUnit
from lvpsim.jit import hook


class Response(NamedTuple):
    """When a line arrives, and the level that had it. DRAM is the level after the last cache."""

    arrival: int
    level: int


@hook
def walk(
    memory: Memory, unit: PrefetchUnit | None, packet: Packet, first_level: int, cycle: int
) -> Response:
    """Fetch a line into every level, from `first_level` outward, that lacks it."""
    is_demand = packet.origin == DEMAND
    level = first_level
    while level < len(memory.caches):
        cache = memory.caches[level]
        cache.accesses += is_demand
        cycle += cache.latency
        lookup = look_up(memory, cache, packet.address)
        if unit is not None:
            prefetch_unit.after_lookup(memory, unit, packet, level, lookup, cycle)
        if lookup.hit:
            cycle = max(cycle, memory.arrivals[lookup.slot])
            break
        cache.misses += is_demand
        cache.miss_slot = lookup.slot
        cycle = mshr.allocate(memory.mshrs, cache, cycle)
        level += 1
    if level == len(memory.caches):
        cycle = dram.read(memory.dram, cycle)
    for missed in range(first_level, level):
        cache = memory.caches[missed]
        memory.arrivals[cache.miss_slot] = cycle
        mshr.release(memory.mshrs, cache, cycle)
        if unit is not None:
            prefetch_unit.after_fill(unit, packet, missed, cycle)
    return Response(cycle, level)


@hook
def access(memory: Memory, address: int, cycle: int) -> int:
    """The cycle in which a demand's line arrives, in a hierarchy with no prefetcher."""
    return walk(memory, None, Packet(address, 0, 0, False, DEMAND), 0, cycle).arrival
