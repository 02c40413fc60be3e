"""Reading L1 from the front end, at an address that was predicted."""

from lvpsim.hardware import schedule
from lvpsim.hardware.core import uops
from lvpsim.hardware.core.timing import Core
from lvpsim.hardware.memory.cache import has_arrived
from lvpsim.jit import hook


@hook
def probe(core: Core, address: int, fetch: int) -> tuple[bool, int]:
    """Whether the probe hits, and the cycle in which it ends.

    It takes a load port that older loads leave idle, and is dropped if there is none before its
    own load could issue. It fetches no line, and leaves the replacement order as it is.
    """
    cycle = fetch + 1
    ports = core.ports[uops.LOAD]
    if ports:
        while schedule.is_full(core.port_schedules[uops.LOAD], cycle, ports):
            cycle += 1
            if cycle >= fetch + core.depth:
                return False, cycle
        schedule.reserve(core.port_schedules[uops.LOAD], cycle, ports)
    l1 = core.memory.caches[0]
    cycle += l1.latency
    return has_arrived(core.memory, l1, address, cycle), cycle
