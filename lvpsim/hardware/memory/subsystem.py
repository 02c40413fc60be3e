"""The hierarchy and its prefetchers, as Python builds them and reads their counts."""

from collections.abc import Sequence

import numpy as np

from lvpsim.hardware.memory import cache, event_queue, prefetch_unit
from lvpsim.hardware.memory.config import MemoryConfig
from lvpsim.hardware.memory.counters import CacheCounts, MemoryCounts
from lvpsim.hardware.memory.linking import LinkedPrefetcher
from lvpsim.hardware.memory.port import CURSOR, Message, Port, Program, Server, serve
from lvpsim.jit.calls import Box


class MemorySubsystem:
    """Kernels reach it through `memory` and `port`. The port is None with no prefetchers."""

    def __init__(self, config: MemoryConfig, prefetchers: Sequence[LinkedPrefetcher] = ()) -> None:
        self.memory = cache.build(config)
        self.port: Port | None = None
        self._prefetchers = prefetchers  # their states must live as long as their addresses
        if prefetchers:
            self._unit = prefetch_unit.build(config, len(self.memory.tags), prefetchers)
            self._box = Box()
            function = self.begin(Program._make(np.zeros(1, np.int64) for _ in Program._fields))
            wants_values = any(one.hooks[event_queue.VALUE] for one in prefetchers)
            self.port = Port(function, self._box.address, wants_values)

    def begin(self, program: Program) -> int:
        """Say which step the next messages are about. Returns the address of `serve`."""
        server = Server(self.memory, self._unit, program, np.zeros(1, CURSOR))
        return self._box.link(serve, "", server, Message._make([0] * len(Message._fields)))

    def reset_counts(self) -> None:
        self.memory.caches["accesses"] = 0
        self.memory.caches["misses"] = 0
        self.memory.dram.reads[0] = 0
        if self._prefetchers:
            prefetch_unit.reset_counts(self._unit)

    def counts(self) -> MemoryCounts:
        rows = self.memory.caches[list(CacheCounts._fields)].tolist()
        return MemoryCounts(
            caches=tuple(map(CacheCounts._make, rows)),
            dram_reads=int(self.memory.dram.reads[0]),
            prefetchers=prefetch_unit.counts(self._unit) if self._prefetchers else (),
        )
