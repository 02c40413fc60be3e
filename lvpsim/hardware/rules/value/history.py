"""A load's history: its last values, and their shape as equality bits.

A history is a row of 64-bit words: EQUAL, RUNS, the values from the newest back, and a spare
word into which the oldest value drops.

EQUAL has depth + 1 bits for each recent value, the newest lowest. Bit g - 1 says that it
equalled the value g before it, and the last bit that the stride repeated.

RUNS has a byte for each of those bits, which counts the steps for which it has held. Its top
byte counts the values seen. Adding 128 - n to a byte sets its top bit if the count is n or more.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from lvpsim.jit import Int, hook

EQUAL = 0
RUNS = 1
VALUES = 2
AGE = 7  # the byte of RUNS
_ONES = 0x0101010101010101
_SPREAD = 0x0002040810204081  # moves bit i of 7 to byte i
_TOPS = ~0x7F7F7F7F7F7F7F7F


def row_length(depth: int) -> int:
    return VALUES + depth + 1


def run_limits(run_bits: int, oldest: int) -> int:
    """The bytes at which the counts of RUNS saturate."""
    return int.from_bytes(bytes([(1 << run_bits) - 1] * AGE + [oldest]), "little")


@hook
def push(history: np.ndarray, depth: int, value: int, limits: int) -> Int:
    """Add a value, and return its equality bits."""
    runs = history[RUNS]
    last = history[VALUES]
    age = runs >> 8 * AGE
    strided = (value - last == last - history[VALUES + 1]) & (age > 1)
    bits = np.int64(0)
    lag = depth
    while lag:
        lag -= 1
        older = history[np.uint64(VALUES + lag)]
        bits = 2 * bits + (older == value)
        history[np.uint64(VALUES + lag + 1)] = older
    history[VALUES] = value
    bits = bits & (1 << age) - 1 | np.int64(strided) << depth
    held = bits * _SPREAD & _ONES | 1 << 8 * AGE
    below_limit = ((runs ^ limits) + ~_TOPS) >> 7 & _ONES
    history[RUNS] = (runs + below_limit) & (held << 7) - held
    history[EQUAL] = history[EQUAL] << depth + 1 | bits
    return bits


@hook
def matches(equal: int, runs: int, care: int, bits: int, shortfall: int) -> bool:
    """Whether a history passes a shape's test. `shortfall` is 128 - n in each byte."""
    return ((equal & care) ^ bits) | (~(runs + shortfall) & _TOPS) == 0


@intrinsic
def matches_of_8(context: Any, equal: Any, runs: Any, tests: Any) -> Any:
    """`matches` in vectors: a bit for each of the 8 columns of (care, bits, shortfall)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.IntType(64), 8)
        data = context.make_array(signature.args[2])(context, builder, arguments[2]).data
        rows = builder.bitcast(data, vector.as_pointer())
        care, bits, shortfall = (
            builder.load(builder.gep(rows, [ir.IntType(32)(i)]), align=8) for i in range(3)
        )
        equal = runs = vector([0] * 8)
        for element in map(ir.IntType(32), range(8)):
            equal = builder.insert_element(equal, arguments[0], element)
            runs = builder.insert_element(runs, arguments[1], element)
        tops = vector([_TOPS] * 8)
        alike = builder.icmp_unsigned("==", builder.and_(equal, care), bits)
        long = builder.icmp_unsigned("==", builder.and_(builder.add(runs, shortfall), tops), tops)
        return builder.zext(
            builder.bitcast(builder.and_(alike, long), ir.IntType(8)), ir.IntType(64)
        )

    return numba.int64(numba.int64, numba.int64, tests), generate


@hook
def extrapolate(history: np.ndarray, in_flight: int) -> int:
    last = history[VALUES]
    return last + (in_flight + 1) * (last - history[VALUES + 1])
