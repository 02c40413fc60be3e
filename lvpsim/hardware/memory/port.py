"""How a core, or a fixed clock, reaches the hierarchy.

With no prefetcher the port is None, and a demand walks the caches directly. That is known when
compiling. With prefetchers the core sends messages to `serve`, which is compiled on its own.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from lvpsim.hardware.memory import event_queue
from lvpsim.hardware.memory.cache import Memory
from lvpsim.hardware.memory.hierarchy import access, walk
from lvpsim.hardware.memory.prefetch_issue import deliver
from lvpsim.hardware.memory.prefetch_unit import DEMAND, Packet, PrefetchUnit
from lvpsim.jit import HOOK_OPTIONS, hook
from lvpsim.jit.calls import call

LOAD, STORE, RETURNED, PREDICTED = range(4)  # kinds of message


class Message(NamedTuple):
    """An access to one line, the return of a load, or a predicted value."""

    kind: int
    uop: int
    cycle: int
    address: int
    size: int  # of a load that has returned
    word: int  # of a prediction
    value: int


class Port(NamedTuple):
    """The addresses of `serve` and of its state."""

    function: int
    state: int
    wants_values: bool


class Program(NamedTuple):
    """The step of the trace whose micro-ops the messages name."""

    last_uops: np.ndarray  # by instruction
    pcs: np.ndarray
    numbers: np.ndarray  # in the whole trace
    load_instructions: np.ndarray  # by loaded word, and then an end mark
    load_addresses: np.ndarray
    load_words: np.ndarray
    load_values: np.ndarray


CURSOR = np.dtype([("instruction", "i8"), ("load", "i8")], align=True)


class Server(NamedTuple):
    """The state of `serve`."""

    memory: Memory
    unit: PrefetchUnit
    program: Program
    cursor: np.ndarray  # one record: how far the messages have come in the program


@hook
def _queue_value(server: Server, word: int, value: int, cycle: int, predicted: bool) -> None:
    instruction = server.cursor[0].instruction
    event = event_queue.push_timed(server.unit.events, event_queue.VALUE, cycle)
    event.pc = server.program.pcs[instruction]
    event.instruction = server.program.numbers[instruction]
    event.word = word
    event.value = value
    event.predicted = predicted


@hook
def _queue_loaded_words(server: Server, message: Message) -> None:
    program = server.program
    cursor = server.cursor[0]
    while program.load_instructions[cursor.load] < cursor.instruction:
        cursor.load += 1
    row = cursor.load
    while program.load_instructions[row] == cursor.instruction:
        if 0 <= program.load_addresses[row] - message.address < message.size:
            value = program.load_values[row]
            _queue_value(server, program.load_words[row], value, message.cycle, False)
        row += 1


@hook
def _demand(server: Server, message: Message) -> int:
    """Deliver the events that precede the lookup, walk, and deliver the accesses that it made."""
    instruction = server.cursor[0].instruction
    pc = server.program.pcs[instruction]
    number = server.program.numbers[instruction]
    packet = Packet(message.address, pc, number, message.kind == STORE, np.int64(DEMAND))
    until = message.cycle + server.memory.caches[0].latency
    arrival = -1
    while True:  # one loop serves both deliveries, so that `deliver` is inlined only once
        slot = event_queue.pop(server.unit.events, until)
        if slot >= 0:
            deliver(server.memory, server.unit, server.unit.events.events[slot])
        elif arrival < 0:
            arrival = walk(server.memory, server.unit, packet, np.int64(0), message.cycle).arrival
            until = -1
        else:
            return arrival


@hook
def serve(server: Server, message: Message) -> int:
    """Take a message. For an access, returns the cycle in which its line arrives."""
    cursor = server.cursor[0]
    while server.program.last_uops[cursor.instruction] < message.uop:
        cursor.instruction += 1
    if message.kind == PREDICTED:
        _queue_value(server, message.word, message.value, message.cycle, True)
    elif message.kind == RETURNED:
        _queue_loaded_words(server, message)
    else:
        return _demand(server, message)
    return 0


@hook
def _send(
    port: Port, kind: int, uop: int, cycle: int, address: int, size: int, word: int, value: int
) -> int:
    # A call by address needs the very types that were linked.
    fields: Any = (
        np.int64(kind),
        np.int64(uop),
        np.int64(cycle),
        np.int64(address),
        np.int64(size),
        np.int64(word),
        np.int64(value),
    )
    return call(port.function, port.state, (Message(*fields),))


def demand(memory: Any, port: Any, is_store: Any, uop: Any, address: Any, cycle: Any) -> int:
    """Access one line. Returns the cycle in which it arrives."""
    raise NotImplementedError("only compiled code calls this")


@overload(demand, strict=False, jit_options=HOOK_OPTIONS)
def _compile_demand(
    memory: Any, port: Any, is_store: Any, uop: Any, address: Any, cycle: Any
) -> Any:
    if isinstance(port, types.NoneType):
        return lambda memory, port, is_store, uop, address, cycle: access(memory, address, cycle)
    return lambda memory, port, is_store, uop, address, cycle: _send(
        port, STORE if is_store else LOAD, uop, cycle, address, 0, 0, 0
    )


@hook
def report_return(port: Port | None, uop: int, address: int, size: int, cycle: int) -> None:
    """Show the words that a load has returned to the prefetchers that want values."""
    if port is not None and port.wants_values:
        _send(port, RETURNED, uop, cycle, address, size, 0, 0)


@hook
def report_prediction(port: Port | None, uop: int, word: int, value: int, cycle: int) -> None:
    """Show a predicted word to the prefetchers that want values."""
    if port is not None and port.wants_values:
        _send(port, PREDICTED, uop, cycle, 0, 0, word, value)
