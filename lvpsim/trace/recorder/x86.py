"""An x86-64 instruction's class and registers, from its bytes."""

import functools
import re
from typing import Any, NamedTuple

import iced_x86 as iced
from iced_x86 import FlowControl, OpAccess, OpKind, Register, RegisterExt

from lvpsim.trace.schema import FLAGS, STACK_POINTER, X87, Kind, Role, is_float

_VECTOR = 32  # the first vector register

_BRANCHES = {
    FlowControl.CONDITIONAL_BRANCH: Kind.CONDITIONAL,
    FlowControl.UNCONDITIONAL_BRANCH: Kind.JUMP,
    FlowControl.INDIRECT_BRANCH: Kind.INDIRECT_JUMP,
    FlowControl.CALL: Kind.CALL,
    FlowControl.INDIRECT_CALL: Kind.INDIRECT_CALL,
    FlowControl.RETURN: Kind.RETURN,
}
_MNEMONICS = {number: name for name, number in vars(iced.Mnemonic).items() if name.isupper()}
_MOVE = re.compile(
    r"V?P?(MASK)?MOV|V?P?BROADCAST|V?LDDQU|PUSH|POP$|LEAVE|LODS|STOS|FLD|FST|F?X[SR][AS]"
)
_BY_NAME = {
    Kind.SLOW_ALU: re.compile(r"I?MUL|MULX|CRC32|PDEP|PEXT|CPUID|SYSCALL|RDTSC"),
    Kind.DIVIDE: re.compile(r"I?DIV"),
    Kind.FLOAT_DIVIDE: re.compile(r"V?DIV[SP][SD]|FI?DIVR?P?"),
    Kind.SQUARE_ROOT: re.compile(r"V?SQRT[SP][SD]|FSQRT"),
    Kind.NOP: re.compile(r"(RESERVED)?NOP|ENDBR(32|64)|VZEROUPPER"),
}
# These take one cycle. Multiplications, sums across a vector and moves between its halves or to
# a general register take about as long as floating point, and count as that.
_VECTOR_ALU = re.compile(
    r"V?P(ADD|SUB|AND|OR|XOR|CMPEQ|CMPGT|MIN|MAX|ABS|AVG|SIGN|SLL|SRL|SRA)"
    r"|V?P(SHUF|UNPCK|ACK|ALIGNR|BLEND|MOV[SZ]X)"
    r"|V?(ANDN?|X?OR|SHUF|UNPCK[LH]|BLENDV?)P[SD]"
)
_ZEROING = re.compile(r"XOR|SUB|V?(PXOR|XORP[SD]|PSUB[BWDQ]|PCMPGT[BWDQ])")
_COPYING = re.compile(r"MOV|V?MOV([AU]P[SD]|DQ[AU])")
_WRITES = {OpAccess.WRITE, OpAccess.COND_WRITE, OpAccess.READ_WRITE, OpAccess.READ_COND_WRITE}
_READS = {OpAccess.READ, OpAccess.COND_READ, OpAccess.READ_WRITE, OpAccess.READ_COND_WRITE}
_INFO = iced.InstructionInfoFactory()


class Decoded(NamedTuple):
    kind: Kind
    operands: bytes  # a register and a role for each
    memory_operands: int  # with none, any access that Valgrind reports is its own invention


@functools.cache
def _number(register: Any) -> int | None:
    """The trace's number for a register; None for the segment and instruction pointers."""
    full = RegisterExt.full_register(register)
    if full == Register.RSP:
        return STACK_POINTER
    if RegisterExt.is_gpr(full):
        return RegisterExt.number(full)
    if RegisterExt.is_st(full) or RegisterExt.is_mm(full):
        return X87 + RegisterExt.number(full)
    return _VECTOR + RegisterExt.number(full) if RegisterExt.is_vector_register(full) else None


def _operands(instruction: iced.Instruction, info: iced.InstructionInfo) -> list[tuple[int, Role]]:
    addresses = {_number(r) for memory in info.used_memory() for r in (memory.base, memory.index)}
    named = {
        _number(instruction.op_register(i)): info.op_access(i)
        for i in reversed(range(instruction.op_count))
        if instruction.op_kind(i) == OpKind.REGISTER
    }
    stepped: set[int | None] = {STACK_POINTER} if instruction.is_stack_instruction else set()
    if instruction.is_string_instruction:
        stepped = {_number(register) for register in (Register.RSI, Register.RDI, Register.RCX)}
    operands = {(number, Role.ADDRESS) for number in addresses}
    for used in info.used_registers():
        number = _number(used.register)
        # A write that may not happen, or to part of a register, needs the old contents.
        merges = used.access == OpAccess.COND_WRITE or RegisterExt.size(used.register) < 4
        is_data = number not in addresses or named.get(number, OpAccess.WRITE) != OpAccess.WRITE
        if (used.access in _READS and is_data) or (merges and used.access in _WRITES):
            operands.add((number, Role.SOURCE))
        if used.access in _WRITES:
            is_step = number in stepped and named.get(number) not in _WRITES
            operands.add((number, Role.WRITE_BACK if is_step else Role.DESTINATION))
    if instruction.rflags_read:
        operands.add((FLAGS, Role.SOURCE))
    if instruction.rflags_modified:
        operands.add((FLAGS, Role.DESTINATION))
    return sorted(((n, role) for n, role in operands if n is not None), key=lambda o: o[::-1])


def _whole_registers(instruction: iced.Instruction) -> list[Any]:
    """The operands, if all are general registers of 32 or 64 bits, or vectors; otherwise none."""
    registers = [instruction.op_register(i) for i in range(instruction.op_count)]
    tests = RegisterExt.is_gpr32, RegisterExt.is_gpr64, RegisterExt.is_vector_register
    is_whole = all(any(test(register) for test in tests) for register in registers)
    return registers if is_whole else []


def _kind(instruction: iced.Instruction, info: iced.InstructionInfo, uses_floats: bool) -> Kind:
    name = _MNEMONICS[instruction.mnemonic]
    for kind, names in _BY_NAME.items():
        if names.fullmatch(name):
            return kind
    if instruction.flow_control in _BRANCHES:
        return _BRANCHES[instruction.flow_control]
    memory = info.used_memory()
    if memory and _MOVE.match(name):
        return Kind.STORE if any(operand.access in _WRITES for operand in memory) else Kind.LOAD
    registers = _whole_registers(instruction)
    if registers and _ZEROING.fullmatch(name) and registers[-1] == registers[-2]:
        return Kind.ZERO_IDIOM
    # `mov eax, eax` clears the upper half, which renaming cannot do.
    if registers and _COPYING.fullmatch(name) and registers[0] != registers[1]:
        return Kind.MOVE
    if not uses_floats:
        return Kind.ALU
    return Kind.VECTOR_ALU if _VECTOR_ALU.match(name) else Kind.FLOAT


@functools.lru_cache(1 << 16)
def decode(code: bytes) -> Decoded:
    instruction = iced.Decoder(64, code).decode()
    info = _INFO.info(instruction)
    memory, operands = info.used_memory(), _operands(instruction, info)
    kind = _kind(instruction, info, any(is_float(number) for number, _ in operands))
    packed = bytes(field for operand in operands for field in operand)
    return Decoded(kind, packed, len(memory) + instruction.is_save_restore_instruction)
