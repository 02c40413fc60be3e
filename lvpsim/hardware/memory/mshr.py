"""Miss status holding registers (MSHRs), which limit the misses that a cache has in flight.

Misses are simulated in program order, so one may need an MSHR at an earlier cycle than a miss
that was simulated before it. Each MSHR therefore remembers its last idle interval. An earlier miss
may borrow an MSHR that is idle for at least half a miss's latency, and any overlap delays that
MSHR's later misses.
"""

from typing import Any, NamedTuple

import numpy as np

from lvpsim.jit import Int, hook

_MSHR = np.dtype(
    [
        ("free_at", "i8"),  # the cycle from which it has no miss
        ("idle_from", "i8"),  # its last idle interval before that
        ("idle_until", "i8"),
    ],
    align=True,
)
_BUSY = 1 << 50  # ranks a busy MSHR after every free one


class Grant(NamedTuple):
    """An MSHR, and the cycle from which a miss can have it."""

    mshr: int
    cycle: int


def build(count: int) -> np.ndarray:
    return np.zeros(count, _MSHR)


@hook
def earliest(mshrs: np.ndarray, cache: Any, cycle: int) -> Grant:
    """The first MSHR that a miss in this cycle could have. The cache must have some."""
    best = cache.first_mshr
    least = 1 << 62
    # Of the free ones take the last to become so, which keeps long-idle ones for earlier misses.
    for i in range(cache.first_mshr, cache.end_mshr):
        wait = mshrs[np.uint64(i)].free_at - cycle
        cost = wait + _BUSY if wait > 0 else -wait
        if cost < least:
            best = i
            least = cost
    start = max(cycle, mshrs[np.uint64(best)].free_at)
    if start > cycle:
        for i in range(cache.first_mshr, cache.end_mshr):
            mshr = mshrs[np.uint64(i)]
            idle = max(cycle, mshr.idle_from)
            if idle < min(start, mshr.idle_until - cache.borrow_cycles):
                best = i
                start = idle
    return Grant(best, start)


@hook
def allocate(mshrs: np.ndarray, cache: Any, cycle: int) -> int:
    """Give the cache's current miss an MSHR. Returns the cycle in which it gets one."""
    if cache.end_mshr == cache.first_mshr:
        return cycle
    grant = earliest(mshrs, cache, cycle)
    cache.miss_mshr = grant.mshr
    cache.miss_cycle = grant.cycle
    return grant.cycle


@hook
def release(mshrs: np.ndarray, cache: Any, arrival: int) -> None:
    """Free the MSHR of the cache's current miss, whose line arrives in this cycle."""
    if cache.end_mshr == cache.first_mshr:
        return
    mshr = mshrs[np.uint64(cache.miss_mshr)]
    if cache.miss_cycle < mshr.free_at:  # it was borrowed
        mshr.free_at += max(arrival - mshr.idle_until, 0)
        mshr.idle_from = arrival
    else:
        if cache.miss_cycle > mshr.free_at:
            mshr.idle_from = mshr.free_at
            mshr.idle_until = cache.miss_cycle
        mshr.free_at = arrival
    cache.mshrs_free_at = max(cache.mshrs_free_at, mshr.free_at)


@hook
def percent_busy(mshrs: np.ndarray, cache: Any, cycle: int) -> Int:
    """The share of the cache's MSHRs that a miss in this cycle could not have."""
    if cycle >= cache.mshrs_free_at:
        return 0
    busy = 0
    for i in range(np.uint64(cache.first_mshr), np.uint64(cache.end_mshr)):
        mshr = mshrs[i]
        is_idle = (mshr.idle_from <= cycle) & (cycle < mshr.idle_until - cache.borrow_cycles)
        busy += (mshr.free_at > cycle) & (not is_idle)
    return np.int64(np.uint32(100 * busy) // np.uint32(max(cache.end_mshr - cache.first_mshr, 1)))
