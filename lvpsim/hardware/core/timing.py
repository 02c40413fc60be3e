"""The timing of the out-of-order core, by the method of the CVP kit (Rotenberg, 2018).

There is no loop over cycles. One pass in program order gives each micro-op its issue and its
completion, and each instruction its fetch and its retirement.
"""

from typing import NamedTuple

import numpy as np

from lvpsim.hardware import schedule
from lvpsim.hardware.core import store_queue, uops
from lvpsim.hardware.core.config import CoreConfig
from lvpsim.hardware.limits import LINE_BITS, LINE_BYTES
from lvpsim.hardware.memory.cache import Memory
from lvpsim.hardware.memory.port import Port, demand, report_return
from lvpsim.hardware.memory.subsystem import MemorySubsystem
from lvpsim.jit import choose, hook

_RING = 1 << 12  # no ROB is larger
_PORT_GROUPS = 3  # ALU, LOAD and STORE. The other units share the ALU's ports.


class Clock(NamedTuple):
    """How far the front end and retirement have come."""

    fetch: int = 0  # the cycle in which the next instruction is fetched
    fetched: int = 0  # the instructions that this cycle has had already
    retired: int = 0  # the cycle of the last retirement
    instructions: int = 0


class Execution(NamedTuple):
    """The cycles in which a micro-op issues and completes."""

    issue: int
    done: int


class Core(NamedTuple):
    """The state of a core, apart from its clock."""

    ready: np.ndarray  # by register: the cycle from which it has its value
    rob: np.ndarray  # a ring of the cycles in which instructions retired
    stores: store_queue.StoreQueue
    port_schedules: np.ndarray  # for each group of ports, and then for each divider
    ports: np.ndarray  # by unit; 0 for any number
    memory: Memory
    memory_port: Port | None
    rob_size: int
    fetch_width: int
    retire_width: int
    depth: int
    flushes: bool  # after a wrong value; otherwise it replays
    replay_cycles: int
    is_kit: bool


def build(config: CoreConfig, subsystem: MemorySubsystem) -> Core:
    p = config.parameters
    ports = np.zeros(uops.UNIT_MASK + 1, np.int64)
    ports[[uops.ALU, uops.FLOAT, uops.SLOW_ALU, uops.DIVIDE]] = p.alu_ports
    ports[uops.LOAD] = p.load_ports
    ports[uops.STORE] = p.store_ports
    return Core(
        ready=np.zeros(256, np.int64),
        rob=np.zeros(_RING, np.int64),
        stores=store_queue.build(p.sq_size),
        port_schedules=np.zeros((_PORT_GROUPS + uops.DIVIDERS, schedule.CYCLES), np.int64),
        ports=ports,
        memory=subsystem.memory,
        memory_port=subsystem.port,
        rob_size=p.rob_size,
        fetch_width=p.fetch_width,
        retire_width=min(p.retire_width or p.rob_size, p.rob_size),
        depth=p.depth,
        flushes=p.recovery == "flush",
        replay_cycles=p.replay_cycles if p.recovery == "replay" else 0,
        is_kit=config.is_kit,
    )


@hook
def _access_memory(
    core: Core, clock: Clock, number: int, uop: int, address: int, issue: int
) -> int:
    """Run a load or a store. Returns the cycle in which it completes."""
    is_store = uops.unit_of(uop) == uops.STORE
    size = max(uops.size_of(uop), 1)
    # The kit spends a cycle on the address, and looks up only an access's first byte.
    cycle = issue + core.is_kit
    lines = 1 if core.is_kit else ((address & LINE_BYTES - 1) + size + LINE_BYTES - 1) >> LINE_BITS
    arrival = 0
    for line in range(lines):
        byte = (address & -LINE_BYTES) + LINE_BYTES * line if line else address
        arrival = max(arrival, demand(core.memory, core.memory_port, is_store, number, byte, cycle))
    if is_store:
        done = issue + uops.LATENCIES[uops.STORE]
        store_queue.add(core.stores, address, size, done, max(arrival, clock.retired))
        return done
    forwarding = 0 if core.is_kit else core.memory.caches[0].latency - 1
    done = store_queue.forward(core.stores, address, size, cycle + 1, forwarding, arrival)
    report_return(core.memory_port, number, address, size, done)
    return done


@hook
def _divide(core: Core, uop: int, issue: int) -> int:
    """Run a division or a square root. Returns the cycle in which it completes."""
    division = uops.DIVISIONS[uops.size_of(uop)]
    divider = core.port_schedules[_PORT_GROUPS + division.divider]
    free_at = issue
    for _ in range(division.busy):
        free_at = schedule.reserve(divider, free_at, 1) + 1
    return free_at - division.busy + division.latency


@hook
def execute(core: Core, clock: Clock, number: int, uop: int, address: int) -> Execution:
    """Time the micro-op of this number, and make its destinations ready."""
    unit = uops.unit_of(uop)
    issue = clock.fetch + core.depth
    for i in range(uops.SOURCES):
        issue = max(issue, core.ready[np.uint64(uops.source_of(uop, i))])
    if unit == uops.STORE:
        issue = max(issue, store_queue.entry_free_at(core.stores))
    ports = core.ports[np.uint64(unit)]
    if ports:
        group = choose(unit <= uops.STORE, unit, uops.ALU)
        issue = schedule.reserve(core.port_schedules[np.uint64(group)], issue, ports)
    done = issue + uops.LATENCIES[np.uint64(unit)]
    if unit == uops.LOAD or unit == uops.STORE:
        done = _access_memory(core, clock, number, uop, address, issue)
    elif unit == uops.DIVIDE:
        done = _divide(core, uop, issue)
    for i in range(uops.DESTINATIONS):
        core.ready[np.uint64(uops.destination_of(uop, i))] = done
    return Execution(issue, done)


@hook
def retire(core: Core, clock: Clock, last_uop: int, done: int, flush: bool) -> Clock:
    """Retire an instruction that completes in the cycle `done`. Returns the clock after it."""
    count = clock.instructions
    width_allows = core.rob[np.uint64(count - core.retire_width & _RING - 1)] + 1
    retired = max(done, clock.retired, width_allows)
    core.rob[np.uint64(count & _RING - 1)] = retired

    rob_has_room = core.rob[np.uint64(count + 1 - core.rob_size & _RING - 1)]
    resume = choose(flush, retired, rob_has_room)
    resume = choose(last_uop & uops.MISPREDICTED != 0, max(resume, done), resume)
    is_taken = (last_uop & uops.TAKEN != 0) & (not core.is_kit)
    ends_group = (clock.fetched + 1 == core.fetch_width) | is_taken
    fetched = choose(ends_group | (resume > clock.fetch), 0, clock.fetched + 1)
    return Clock(max(resume, clock.fetch + ends_group), fetched, retired, count + 1)
