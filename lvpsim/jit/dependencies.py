"""What a design's hooks call and read, found from their bytecode."""

import hashlib
import types
from collections.abc import Iterable, Iterator
from enum import Enum
from typing import Any

import numpy as np

_LIBRARIES = ("numba", "numpy", "math", "builtins", "operator", "random", "collections")


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _own_function(item: Any) -> types.FunctionType | None:
    """The Python behind a compiled, intrinsic or plain function, unless it is a library's."""
    if not isinstance(item, types.ModuleType):
        item = getattr(item, "py_func", None) or getattr(item, "_defn", item)
    is_own = isinstance(item, types.FunctionType)
    return item if is_own and str(item.__module__).partition(".")[0] not in _LIBRARIES else None


def _read_by(function: types.FunctionType) -> list[tuple[str, Any]]:
    """The globals, modules' attributes, closures and defaults that a function may read."""
    names = sorted({name for code in _codes(function.__code__) for name in code.co_names})
    found = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    found += [("", cell.cell_contents) for cell in function.__closure__ or ()]
    found += [("", default) for default in function.__defaults__ or ()]
    opened = set()
    for _, item in found:  # it grows, for attributes of attributes
        is_module = isinstance(item, types.ModuleType)
        if is_module and item not in opened and item.__name__.partition(".")[0] not in _LIBRARIES:
            opened.add(item)
            found += [(name, vars(item)[name]) for name in names if name in vars(item)]
    return found


def reachable(roots: Iterable[Any]) -> dict[Any, types.FunctionType]:
    """These functions and all that they may call, each with its Python function."""
    found = {}
    queue = list(roots)
    for item in queue:
        if (function := _own_function(item)) and item not in found:
            found[item] = function
            queue += [value for _, value in _read_by(function)]
    return found


def names_used(roots: Iterable[Any]) -> set[str]:
    codes = (code for function in reachable(roots).values() for code in _codes(function.__code__))
    return {name for code in codes for name in code.co_names}


def _spelled(item: Any) -> Any:
    """What compiling freezes of a value."""
    if isinstance(item, np.ndarray):
        return str(item.dtype), item.shape, hashlib.sha256(item.tobytes()).hexdigest()
    if isinstance(item, tuple | list | frozenset):
        parts = list(map(_spelled, item))
        return sorted(map(str, parts)) if isinstance(item, frozenset) else parts
    if isinstance(item, type) and issubclass(item, Enum):
        return [(member.name, member.value) for member in item]
    if isinstance(item, int | float | complex | str | bytes | np.generic | np.dtype | None):
        return repr(item)
    if isinstance(item, types.CodeType):
        return item.co_code, item.co_names, _spelled(item.co_consts), item.co_argcount
    named = _own_function(item) or item
    return getattr(named, "__name__", type(item).__name__), getattr(item, "_fields", None)


def fingerprint(roots: Iterable[Any]) -> str:
    """A digest that changes whenever what these functions compile to may."""
    parts = [_spelled([f.__code__, _read_by(f)]) for f in reachable(roots).values()]
    return hashlib.sha256(repr(parts).encode()).hexdigest()
