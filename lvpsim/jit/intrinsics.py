"""Machine instructions that kernels need and that numba does not offer."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

Int = int | np.integer  # in a kernel, a machine integer of any width


@intrinsic
def as_word(context: Any, number: Any) -> Any:
    """Any integer as a signed word. A float has lost bits already, so it does not compile."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, arguments[0], signature.args[0], numba.int64)

    is_whole = isinstance(number, numba.types.Integer | numba.types.Boolean)
    return (numba.int64(number), generate) if is_whole else None


@intrinsic
def prefetch(context: Any, array: Any, at: Any) -> Any:
    """Start to fetch an element, which need not exist."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        byte = ir.IntType(8).as_pointer()
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), byte)
        builder.call(function, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return numba.void(array, numba.int64), generate


@intrinsic
def read_u64(context: Any, data: Any, offset: Any) -> Any:
    """The eight bytes at any offset of a byte array, in one load."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        word = context.get_value_type(numba.uint64)
        pointer = builder.bitcast(builder.gep(array.data, [arguments[1]]), word.as_pointer())
        return builder.load(pointer, align=1)

    return numba.uint64(data, numba.int64), generate


@intrinsic
def lowest_bit(context: Any, word: Any) -> Any:
    """The index of the lowest set bit, or 64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, False))

    return numba.int64(numba.int64), generate


@intrinsic
def popcount(context: Any, word: Any) -> Any:
    """The number of set bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return numba.int64(numba.int64), generate


@intrinsic
def split(context: Any, hashed: Any, size: Any) -> Any:
    """An index below `size` from a hash's high bits, and a word of the bits that are left."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        word = arguments[0].type
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        halves = [builder.trunc(half, word) for half in (builder.lshr(product, wide(64)), product)]
        return context.make_tuple(builder, signature.return_type, halves)

    return numba.types.UniTuple(numba.uint64, 2)(numba.int64, numba.int64), generate


@intrinsic
def choose(context: Any, condition: Any, a: Any, b: Any) -> Any:
    """`a if condition else b` with no branch, for conditions that the host would mispredict."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return numba.int64(numba.boolean, numba.int64, numba.int64), generate
