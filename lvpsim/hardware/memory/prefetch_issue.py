"""Calling the prefetchers with an event, and issuing the requests that they make."""

from typing import Any

from lvpsim.hardware.limits import LINE_BITS
from lvpsim.hardware.memory import prefetch_queue
from lvpsim.hardware.memory.cache import Memory, holds
from lvpsim.hardware.memory.event_queue import ACCESS, FILL, VALUE
from lvpsim.hardware.memory.hierarchy import walk
from lvpsim.hardware.memory.prefetch_unit import Packet, PrefetchUnit
from lvpsim.hardware.prefetchers.interface import MOST_REQUESTS, Access, Fill, Loaded
from lvpsim.jit import hook
from lvpsim.jit.calls import call


@hook
def _issue(memory: Memory, unit: PrefetchUnit, prefetcher: int, event: Any) -> None:
    """Filter and issue the requests that a prefetcher has just made."""
    requests = unit.requests[0]
    own_level = unit.prefetchers[prefetcher].level
    own_cache = memory.caches[own_level]
    excess = max(requests.count - MOST_REQUESTS, 0)
    unit.counters[prefetcher, 0].requested += excess
    unit.counters[prefetcher, 0].dropped += excess
    for i in range(requests.count - excess):
        fill_level = min(requests.fill_levels[i], len(memory.caches) - 1 - own_level)
        level = own_level + fill_level
        cache = memory.caches[level]
        address = requests.lines[i] << LINE_BITS
        cycle = event.cycle + (own_cache.latency if fill_level else 0)
        counters = unit.counters[prefetcher, fill_level]
        counters.requested += 1
        if holds(memory, own_cache, address) or (fill_level and holds(memory, cache, address)):
            counters.redundant += 1
        elif not prefetch_queue.admit(memory, unit.queues, level, cycle + cache.latency):
            counters.dropped += 1
        else:
            packet = Packet(address, event.pc, event.instruction, False, own_level)
            response = walk(memory, unit, packet, level, cycle)
            unit.is_unused[cache.miss_slot] = True
            line = unit.lines[cache.miss_slot]
            line.lookup_cycle = cycle + cache.latency
            line.reason = requests.reasons[i]
            line.prefetcher = prefetcher
            line.fill_level = fill_level
            line.source_level = response.level
            line.is_counted = True
    requests.count = 0


@hook
def deliver(memory: Memory, unit: PrefetchUnit, event: Any) -> None:
    """Call each prefetcher that listens to this event."""
    line = event.address >> LINE_BITS & (1 << 64 - LINE_BITS) - 1
    for number in range(len(unit.prefetchers)):
        prefetcher = unit.prefetchers[number]
        function = prefetcher.hooks[event.kind]
        if not function or (event.kind != VALUE and prefetcher.level != event.level):
            continue
        reason = event.reason if event.prefetcher == number else 0
        if event.kind == ACCESS:
            access = Access(
                pc=event.pc,
                address=event.address,
                line=line,
                cycle=event.cycle,
                hit=event.hit,
                prefetched=event.prefetched,
                is_store=event.is_store,
                is_prefetch=event.is_prefetch,
                busy=event.busy,
                instruction=event.instruction,
                reason=reason,
            )
            call(function, prefetcher.state, (access, unit.requests))
        elif event.kind == FILL:
            fill = Fill(line, event.cycle, event.latency, event.prefetched, event.evicted, reason)
            call(function, prefetcher.state, (fill, unit.requests))
        else:
            loaded = Loaded(event.pc, event.word, event.value, event.cycle, event.predicted)
            call(function, prefetcher.state, (loaded, unit.requests))
        if unit.requests[0].count:
            _issue(memory, unit, number, event)
