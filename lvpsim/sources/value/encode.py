"""Mined patterns as the shapes that hardware can test."""

import functools
import string
from collections.abc import Iterator
from itertools import pairwise
from typing import Literal

from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.hardware.rules.value.rule import Shape

_REACHES = (None, 0, 2, 8)


def normalized(symbols: list[str]) -> list[str]:
    letters = {
        symbol: chr(65 + i)
        for i, symbol in enumerate(dict.fromkeys(s for s in symbols if s != "*"))
    }
    return [letters.get(symbol, "*") for symbol in symbols]


def _kind(symbols: list[str]) -> Literal["wildcard", "repeat", "shape"]:
    return "wildcard" if "*" in symbols else "repeat" if len(set(symbols)) == 1 else "shape"


def phases(symbols: list[str]) -> Iterator[list[str]]:
    """The shapes of a shift class."""
    for i in range(len(symbols)):
        if symbols[i] != "*" and symbols[i - 1] != "*":
            yield normalized(symbols[i:] + symbols[:i])


def as_it_stands(symbols: list[str], p: Parameters) -> Shape | None:
    """The shape that predicts a pattern's last value, if that repeats an earlier one in reach."""
    *context, last = symbols
    context.reverse()  # by step
    if last not in context[: p.depth]:
        return None
    care = bits = 0
    for step, symbol in enumerate(context):
        earlier = context[step + 1 :]
        if symbol == "*":
            continue
        if symbol in earlier and symbol not in earlier[: p.depth]:
            return None
        for lag, other in enumerate(earlier[: p.depth]):
            care |= (other != "*") << step * p.width + lag
            bits |= (other == symbol) << step * p.width + lag
    if care >> p.steps * p.width:
        return None
    return Shape(
        kind=_kind(symbols),
        pattern=" ".join(symbols[:-1]) + f" -> {last}",
        distance=context.index(last) + 1,
        care=care,
        bits=bits,
        span=len(context),
        reach=next(step for step, symbol in enumerate(context) if symbol != "*"),
    )


def run_lengths(p: Parameters) -> list[int]:
    return sorted({0, *(1 << i for i in range(p.run_bits)), (1 << p.run_bits) - 1})


def as_cycles(symbols: list[str], p: Parameters) -> Iterator[Shape]:
    """Shapes that go on round a pattern, unrolled to several lengths.

    One shape serves every phase: it tests that values have equalled those a period back, and
    the history holds the phase. So classes of one period give the same shapes.
    """
    period = len(symbols)
    turned = (symbols[i:] + symbols[:i] for i in range(1, period))
    if "*" not in symbols and period <= p.depth and symbols not in turned:
        for run in run_lengths(p):
            for reach in _REACHES:
                pattern = f"({' '.join(symbols)}) after {run + period}"
                yield Shape(
                    kind=_kind(symbols),
                    pattern=pattern,
                    distance=period,
                    run=run,
                    span=period,
                    reach=reach,
                )
    period -= 1  # A * A goes on as A * A * A
    if 1 < period <= p.depth and symbols == ["A", *"*" * (period - 1), "A"]:
        for turns in range(1, p.steps // period + 1):
            care = sum(1 << (n * period - 1) * p.width + period - 1 for n in range(1, turns + 1))
            yield Shape(
                kind="wildcard",
                pattern=f"({' '.join(symbols[:-1])}) after {(turns + 1) * period}",
                distance=period,
                care=care,
                bits=care,
                span=(turns + 1) * period,
            )


def as_strides(symbols: list[str], p: Parameters) -> Iterator[Shape]:
    """Shapes that add the last stride, from a pattern of differences."""
    if symbols == ["A", "A"]:
        for run in run_lengths(p):
            for reach in _REACHES:
                pattern = f"deltas (A) after {run + 1}"
                yield Shape(
                    kind="stride", pattern=pattern, distance=0, run=run, span=2, reach=reach
                )
    context = symbols[-2::-1]
    if len(set(context)) > 1 and context[0] == symbols[-1] and len(context) <= p.steps + 1:
        care = bits = 0
        for step, (symbol, other) in enumerate(pairwise(context)):
            care |= ("*" not in (symbol, other)) << step * p.width + p.depth
            bits |= (symbol == other != "*") << step * p.width + p.depth
        pattern = f"deltas {' '.join(symbols[:-1])} -> {symbols[-1]}"
        span = len(symbols)
        yield Shape(
            kind="stride", pattern=pattern, distance=0, care=care, bits=bits, span=span, reach=0
        )


@functools.lru_cache(1 << 10)
def from_period(distance: int, p: Parameters) -> list[Shape]:
    """The shapes that follow a cycle of that length or, for 0, the stride."""
    symbols = list(string.ascii_uppercase[:distance])
    return list(as_cycles(symbols, p) if distance else as_strides(["A", "A"], p))


@functools.lru_cache(1 << 12)
def from_equalities(care: int, distance: int, p: Parameters) -> list[Shape]:
    """The shapes that test these equality bits alone. Values that none names are wildcards."""
    places = [divmod(bit, p.width) for bit in range(64) if care >> bit & 1]
    strides = [step for step, equality in places if equality == p.depth]
    links = [(step, step + equality + 1) for step, equality in places if equality < p.depth]
    span = max([*(far for _, far in links), *(step + 2 for step in strides), distance - 1, 1]) + 1
    names = ["*"] * (span + 1)  # by step; the last is the value predicted
    if distance:
        links.append((-1, distance - 1))
    for near, far in sorted(links, reverse=True):
        name = next((names[i] for i in (far, near) if names[i] != "*"), f"v{far}")
        names = [
            name if i in (far, near % len(names)) or x == names[near] != "*" else x
            for i, x in enumerate(names)
        ]
    *context, last = normalized(names[-2::-1] + names[-1:])
    pattern = " ".join(context) + f" -> {last if distance else 'stride'}"
    if strides:
        pattern += f", stride held {' and '.join(map(str, strides))} back"
    kind = _kind([*context, last]) if distance else "stride"
    shape = Shape(kind=kind, pattern=pattern, distance=distance, care=care, bits=care, span=span)
    return [shape, shape.model_copy(update={"reach": min(places[0][0], 14)})]
