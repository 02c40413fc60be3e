"""Memory renaming (Tyson and Austin, MICRO 1997): a load takes the data of the store that feeds it.

A load and its stores share a name, which stands for a register of the value file. A fetched store
leaves its number there, and a committed one its value. The load copies the store while that is in
flight, and otherwise takes the value. Links are learned from the addresses of committed stores.
"""

from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from lvpsim.hardware.predictors import path_table
from lvpsim.hardware.predictors.confidence import random
from lvpsim.hardware.predictors.interface import (
    MAX_DISTANCE,
    Load,
    Outcome,
    Word,
    at_fetch,
    copy_store,
    index,
)
from lvpsim.hardware.predictors.path_table import BRANCH_BITS, MAX_ENTRIES, Table
from lvpsim.jit import Int, hook

storage_bits = path_table.storage_bits

_IN_FLIGHT, _COMMITTED = 1, 2  # reasons
_NONE = -1
_GENERATION_BITS = 3  # of a name, so that a register's earlier users can tell that they lost it
_NUMBER_BITS = 12  # of a store in flight: no ROB holds more
_STORE_TAG_BITS = 8
_ADDRESS_TAG_BITS = 8
_MOST_USEFUL = 3
_LINK_DRAW, _NAME_DRAW = 8, 9


class Parameters(path_table.TableParameters):
    """An entry holds a name. The other tables are the stores', the addresses' and the values'."""

    registers: int = Field(default=512, ge=1, le=1 << 20, description="entries of the value file")
    stores: int = Field(default=1024, ge=1, le=MAX_ENTRIES, description="stores that have a name")
    addresses: int = Field(
        default=1024, ge=1, le=MAX_ENTRIES, description="addresses whose last store is known"
    )
    reach: int = Field(
        default=64, ge=1, le=MAX_DISTANCE, description="the latest stores, which can be copied"
    )
    link_bits: int = Field(
        default=0, ge=0, le=16, description="a wrong link is changed once in 2 ** this"
    )
    name_bits: int = Field(
        default=4,
        ge=0,
        le=16,
        description="a link that needs a register seeks one once in 2 ** this",
    )
    merges: bool = Field(default=True, description="let all the stores of a load share its name")
    last_values: bool = Field(
        default=True, description="give a load with no known store a register for its own value"
    )

    @property
    def _bits_of_name(self) -> int:
        return (self.registers - 1).bit_length() + _GENERATION_BITS

    @property
    def payload_bits(self) -> int:
        return self._bits_of_name

    @property
    def other_bits(self) -> int:
        register = 64 + _GENERATION_BITS + _NUMBER_BITS + 1 + _MOST_USEFUL.bit_length()
        store = _STORE_TAG_BITS + self._bits_of_name
        address = _ADDRESS_TAG_BITS + (self.stores - 1).bit_length() + _STORE_TAG_BITS
        tables = self.registers * register + self.stores * store + self.addresses * address
        return tables + 64 * self.reach + (self.registers - 1).bit_length()


class State(NamedTuple):
    """The four tables. A name is a register's number, above its generation."""

    table: Table
    registers: np.ndarray
    stores: np.ndarray
    addresses: np.ndarray
    hand: np.ndarray  # one element: the next register to consider for a new name
    reach: int
    link_mask: int
    name_mask: int
    merges: bool
    last_values: bool


_REGISTER = np.dtype(
    [("value", "i8"), ("number", "i8"), ("name", "i4"), ("in_flight", "?"), ("useful", "i1")],
    align=True,
)
_STORE = np.dtype([("tag", "i4"), ("name", "i4")], align=True)
_ADDRESS = np.dtype([("tag", "i4"), ("store", "i4")], align=True)


def build(p: Parameters) -> State:
    registers = np.zeros(p.registers, _REGISTER)
    registers["name"] = np.arange(p.registers) << _GENERATION_BITS
    stores = np.zeros(p.stores, _STORE)
    addresses = np.zeros(p.addresses, _ADDRESS)
    stores["tag"] = addresses["tag"] = _NONE
    path_bits = [BRANCH_BITS * length for length in p.paths]
    return State(
        table=path_table.build(p, p.size, path_bits, [("name", "i4")]),
        registers=registers,
        stores=stores,
        addresses=addresses,
        hand=np.zeros(1, np.int64),
        reach=p.reach,
        link_mask=(1 << p.link_bits) - 1,
        name_mask=(1 << p.name_bits) - 1,
        merges=p.merges,
        last_values=p.last_values,
    )


@hook
def _register(state: State, name: int) -> Any:
    return state.registers[name >> _GENERATION_BITS]


@hook
def _is_live(state: State, name: int) -> bool:
    return name != _NONE and _register(state, name).name == name


@hook
def _store_id(state: State, pc: int) -> Int:
    """A store's row in its table, above its tag."""
    return index(pc, len(state.stores) << _STORE_TAG_BITS)


@hook
def _name_of(state: State, store: int) -> Int:
    """The live name of the store with this id, or _NONE."""
    row = state.stores[store >> _STORE_TAG_BITS]
    has_name = row.tag == store & (1 << _STORE_TAG_BITS) - 1 and _is_live(state, row.name)
    return np.int64(row.name if has_name else _NONE)


@hook
def _locate_address(state: State, address: int) -> tuple[Int, Int]:
    """An address's slot and tag."""
    hashed = index(address, len(state.addresses) << _ADDRESS_TAG_BITS)
    return hashed >> _ADDRESS_TAG_BITS, hashed & (1 << _ADDRESS_TAG_BITS) - 1


@hook
def on_store(state: State, pc: int, number: int) -> None:
    name = _name_of(state, _store_id(state, pc))
    if name != _NONE:
        register = _register(state, name)
        register.number = number
        register.in_flight = True


@hook
def on_commit(state: State, word: Word) -> None:
    if not word.is_store:
        return
    store = _store_id(state, word.pc)
    slot, tag = _locate_address(state, word.address)
    row = state.addresses[slot]
    row.tag = tag
    row.store = store
    name = _name_of(state, store)
    if name != _NONE:
        register = _register(state, name)
        register.value = word.value
        register.in_flight &= register.number > word.store_number


@hook
def predict(state: State, load: Load) -> Any:
    table = state.table
    match = path_table.find(table, load, load.path)
    name = table.entries[match.slot].name
    register = _register(state, name)
    is_sure = path_table.is_sure(table, match) and register.name == name
    is_sure = is_sure and not path_table.is_silent(table, load)
    if register.in_flight:
        distance = load.store_number - register.number
        return copy_store(_IN_FLIGHT * (is_sure and distance <= state.reach), distance, 0)
    return at_fetch(_COMMITTED * is_sure, register.value)


@hook
def _new_name(state: State, load: Load, value: int) -> Int:
    """Take the register under the hand, unless it has been of use lately."""
    if random(state.table.counter.seed, load, _NAME_DRAW) & state.name_mask:
        return _NONE
    register = state.registers[state.hand[0]]
    state.hand[0] = (state.hand[0] + 1) % len(state.registers)
    if register.useful:
        register.useful -= 1
        return _NONE
    generations = (1 << _GENERATION_BITS) - 1
    register.name = register.name & ~generations | register.name + 1 & generations
    register.value = value
    register.in_flight = False
    return np.int64(register.name)


@hook
def _link(state: State, load: Load, outcome: Outcome, own: int) -> Int:
    """The name that a missed load should have, or _NONE. `own` is its present one, or _NONE."""
    slot, tag = _locate_address(state, outcome.address)
    row = state.addresses[slot]
    if row.tag != tag:
        if not state.last_values:
            return _NONE
        return _new_name(state, load, outcome.value)
    name = _name_of(state, row.store)
    merges = state.merges and _is_live(state, own)
    if name != _NONE and not (merges and own < name):  # of two names the lower wins
        return name
    name = np.int64(own) if merges else _new_name(state, load, outcome.value)
    if name != _NONE:
        store = state.stores[row.store >> _STORE_TAG_BITS]
        store.tag = row.store & (1 << _STORE_TAG_BITS) - 1
        store.name = name
    return name


@hook
def update(state: State, load: Load, outcome: Outcome) -> None:
    table = state.table
    match = path_table.find(table, load, load.path)
    entry = table.entries[match.slot]
    register = _register(state, entry.name)
    path_table.silence_if_wrong(table, load, outcome)
    if match.rank >= 0 and register.name == entry.name and register.value == outcome.value:
        path_table.reward(table, entry, load, outcome)
        if entry.count > 1 and not outcome.covered:
            register.useful = min(register.useful + 1, _MOST_USEFUL)
        return
    seeks_entry = path_table.seeks_entry(table, match, load, outcome)
    changes = match.rank >= 0 and path_table.punish(table, entry, load)
    may_link = random(table.counter.seed, load, _LINK_DRAW) & state.link_mask == 0
    if changes and may_link and not outcome.covered:
        name = _link(state, load, outcome, np.int64(entry.name))
        if name != _NONE:
            entry.name = name
    elif seeks_entry:
        name = _link(state, load, outcome, _NONE)
        slot = path_table.allocate(table, match, load, load.path) if name != _NONE else -1
        if slot >= 0:
            table.entries[slot].name = name
