"""Each cache's prefetch queue (PQ), in which a request waits for an MSHR."""

from typing import NamedTuple

import numpy as np

from lvpsim.hardware.memory import mshr
from lvpsim.hardware.memory.cache import Memory
from lvpsim.hardware.memory.config import MemoryConfig
from lvpsim.jit import hook

_ENTRY = np.dtype([("entered", "i8"), ("leaves", "i8")], align=True)


class PrefetchQueues(NamedTuple):
    """The queues of all levels."""

    entries: np.ndarray  # by level, then by place
    sizes: np.ndarray  # by level


def build(config: MemoryConfig) -> PrefetchQueues:
    sizes = np.array([cache.pq_size for cache in config.caches], np.int64)
    return PrefetchQueues(np.zeros((len(sizes), sizes.max()), _ENTRY), sizes)


@hook
def admit(memory: Memory, queues: PrefetchQueues, level: int, cycle: int) -> bool:
    """Whether a request gets an MSHR at once, or else a place in which to wait for one."""
    cache = memory.caches[level]
    if cache.end_mshr == cache.first_mshr:
        return True
    leaves = mshr.earliest(memory.mshrs, cache, cycle).cycle
    if leaves <= cycle:
        return True
    for place in range(queues.sizes[level]):
        entry = queues.entries[level, place]
        if not entry.entered <= cycle < entry.leaves:
            entry.entered = cycle
            entry.leaves = leaves
            return True
    return False
