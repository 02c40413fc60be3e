"""The quick way through the formats of SPMF, FIMI and SPAM. It stops at the first unusual line."""

import re
from functools import cache
from typing import NamedTuple

import numpy as np

from lvpsim.jit import Int, hook, lean_kernel
from lvpsim.mining.chunks import Chunk
from lvpsim.mining.text import Block
from lvpsim.mining.words import SPARE, Words, new_words, place_of, spelled
from lvpsim.trace.scanning import HASH, MINUS, NEWLINE, QUOTE, SPACE, byte, decimal_at, find

# A byte's class. The last three are also kinds of token.
_ORDINARY, _BLANK, _SEPARATOR, _BAR, _LINE_END, _ODD = range(6)
_ITEM, _END, _STOP, _TIME = range(6, 10)
_ONE, _TWO, _OPENING, _CLOSING = b"12<>"
_PERCENT, _AT, _COMMA, _SEMICOLON = b"%@,;"
_ITEM_DIGITS, _TIME_DIGITS = 20, 18
_BLANKS_ALONE, _WITH_SEPARATOR = 1, 2  # the gaps between tokens
_MIXED = _BLANKS_ALONE | _WITH_SEPARATOR
_ODD_WORD = re.compile(r"[^\S\n]|[\ud800-\udfff]")  # with another kind of blank, or not UTF-8
NO_TIME = -(1 << 62)


class Syntax(NamedTuple):
    format: str  # `spmf`, `events`, `spam-ascii`, or else items and nothing more
    numeric: bool  # whether the items are numbers
    marked: bool  # whether the file has SPMF's markers


class Parsed(NamedTuple):
    """A block's lines down to the first unusual one, and the rest."""

    chunk: Chunk  # for any format but `spmf`, each line is a sequence of one event
    lines: np.ndarray  # the line on which each sequence is
    rest: Block


class _Scanner(NamedTuple):
    text: np.ndarray
    classes: np.ndarray
    numeric: bool
    words: Words


class _Token(NamedTuple):
    kind: Int
    value: np.uint64  # an item's number or its place among the words, or a time
    stop: Int
    gap: Int  # before it


class _Parts(NamedTuple):
    """The arrays that a kernel fills."""

    items: np.ndarray
    events: np.ndarray
    times: np.ndarray
    sequences: np.ndarray
    lines: np.ndarray


class _Progress(NamedTuple):
    at: Int
    lines: Int
    sequences: Int
    has_times: bool


@cache
def _classes(syntax: Syntax) -> np.ndarray:
    classes = np.full(256, _ORDINARY, np.uint8)
    classes[:SPACE] = _ODD
    classes[list(b" \t")] = _BLANK
    classes[NEWLINE] = _LINE_END
    if syntax.numeric or syntax.marked:
        classes[[_COMMA, _SEMICOLON]] = _SEPARATOR
        classes[QUOTE] = _BLANK if syntax.numeric else _ODD
    if syntax.format == "events":
        classes[ord("|")] = _BAR
    return classes


@hook
def _class_at(scanner: _Scanner, at: int) -> np.uint8:
    return scanner.classes[byte(scanner.text, at)]


@hook
def _word_or_marker(scanner: _Scanner, start: int, stop: int) -> tuple[Int, np.uint64]:
    text = scanner.text
    if byte(text, start) == MINUS and stop == start + 2:
        if byte(text, start + 1) == _ONE:
            return _END, np.uint64(0)
        if byte(text, start + 1) == _TWO:
            return _STOP, np.uint64(0)
    if byte(text, start) == _OPENING and 0 < stop - start - 2 <= _TIME_DIGITS:
        time, after = decimal_at(text, start + 1)
        if after == stop - 1 and byte(text, after) == _CLOSING:
            return _TIME, time
    if scanner.numeric:
        return _ODD, np.uint64(0)
    return _ITEM, np.uint64(place_of(text, start, stop, scanner.words))


@hook
def _token(scanner: _Scanner, at: int) -> _Token:
    gap = _BLANKS_ALONE
    kind = np.int64(_class_at(scanner, at))
    while kind in (_BLANK, _SEPARATOR):
        if kind == _SEPARATOR:
            gap = _WITH_SEPARATOR
        at += 1
        kind = np.int64(_class_at(scanner, at))
    if kind != _ORDINARY:
        return _Token(kind, np.uint64(0), at + 1, 0)
    start = at
    if scanner.numeric:
        number, at = decimal_at(scanner.text, at)
        if _class_at(scanner, at) != _ORDINARY and at - start <= _ITEM_DIGITS:
            return _Token(np.int64(_ITEM), number, at, gap)
    while _class_at(scanner, at) == _ORDINARY:
        at += 1
    kind, value = _word_or_marker(scanner, start, at)
    return _Token(kind, value, at, gap)


@hook
def _first_token(scanner: _Scanner, at: int) -> _Token:
    """Of a line. A plain comment is skipped; any other may name an item or be an error cell."""
    text = scanner.text
    while _class_at(scanner, at) == _BLANK:
        at += 1
    first = byte(text, at)
    if first == _PERCENT or (first == HASH and byte(text, at + 1) == SPACE):
        at = find(text, at, NEWLINE)
    elif not scanner.numeric and first in (HASH, _AT, QUOTE, _COMMA, _SEMICOLON):
        return _Token(np.int64(_ODD), np.uint64(0), at, 0)
    return _token(scanner, at)


@hook
def _time_after_bar(scanner: _Scanner, at: int) -> tuple[Int, Int]:
    """An event's time, or less than NO_TIME if it is unusual, and the next line's start."""
    while _class_at(scanner, at) == _BLANK:
        at += 1
    is_negative = byte(scanner.text, at) == MINUS
    start = at + is_negative
    number, stop = decimal_at(scanner.text, start)
    at = stop
    while _class_at(scanner, at) in (_BLANK, _SEPARATOR):
        at += 1
    if _class_at(scanner, at) != _LINE_END or not 0 < stop - start <= _TIME_DIGITS:
        return NO_TIME - 1, at
    return -np.int64(number) if is_negative else np.int64(number), at + 1


@lean_kernel
def _parse_events(scanner: _Scanner, timed: bool, time: int, width: int, out: _Parts) -> _Progress:
    """Lines of one event each: with `width` items unless that is 0, and perhaps `timed`."""
    at = line = n_items = n_events = 0
    while at < len(scanner.text) - len(SPARE):
        token = _first_token(scanner, at)
        after = token.stop
        if token.kind != _LINE_END:
            first = n_items
            gaps = 0
            while token.kind == _ITEM:
                out.items[np.uint64(n_items)] = token.value
                n_items += 1
                token = _token(scanner, token.stop)
                gaps |= token.gap
            if token.kind == _STOP and width == 0:
                token = _token(scanner, token.stop)
            is_ended = token.kind == (_BAR if timed else _LINE_END)
            if not is_ended or gaps == _MIXED or width not in (0, n_items - first):
                break
            after = token.stop
            if timed:
                earlier = time
                time, after = _time_after_bar(scanner, after)
                if time < earlier:
                    break
                out.times[n_events] = time
            out.lines[n_events] = line
            n_events += 1
            out.events[n_events] = n_items
            out.sequences[n_events] = n_events
        at = after
        line += 1
    return _Progress(at, line, n_events, timed)


@lean_kernel
def _parse_sequences(scanner: _Scanner, out: _Parts) -> _Progress:
    """Lines of SPMF's. An event without a time of its own gets its number."""
    at = line = n_items = n_events = n_sequences = 0
    has_times = False
    while at < len(scanner.text) - len(SPARE):
        token = _first_token(scanner, at)
        if token.kind != _LINE_END:
            first = n_events
            gaps = n_times = 0
            time = np.int64(0)
            is_open = False
            out.times[n_events] = n_events
            while token.kind in (_ITEM, _END, _TIME):
                if token.kind == _ITEM:
                    out.items[np.uint64(n_items)] = token.value
                    n_items += 1
                elif token.kind == _END:
                    n_events += 1
                    out.events[np.uint64(n_events)] = n_items
                    out.times[np.uint64(n_events)] = n_events
                elif is_open or np.int64(token.value) < time:
                    break
                else:
                    time = np.int64(token.value)
                    out.times[n_events] = time
                    n_times += 1
                is_open = token.kind != _END
                token = _token(scanner, token.stop)
                gaps |= token.gap
            has_marker = token.kind == _STOP or n_events > first
            if token.kind == _STOP:
                token = _token(scanner, token.stop)
            if is_open:
                n_events += 1
                out.events[n_events] = n_items
            is_ended = has_marker and token.kind == _LINE_END
            if not is_ended or gaps == _MIXED or n_times not in (0, n_events - first):
                break
            has_times |= n_times > 0
            out.lines[n_sequences] = line
            n_sequences += 1
            out.sequences[n_sequences] = n_events
        at = token.stop
        line += 1
    return _Progress(at, line, n_sequences, has_times)


def read(block: Block, syntax: Syntax, time: int = NO_TIME) -> Parsed | None:
    """None if the whole block needs the careful reader. No event may come before `time`."""
    data = block.data
    words = new_words(0 if syntax.numeric else len(data))
    text = np.frombuffer(data + SPARE, np.uint8)
    scanner = _Scanner(text, _classes(syntax), syntax.numeric, words)
    most = len(data) // 2 + 2
    out = _Parts(np.empty(most, np.uint64), *(np.empty(most, np.int64) for _ in range(4)))
    out.events[0] = out.sequences[0] = 0
    if syntax.format == "spmf":
        done = _parse_sequences(scanner, out)
    else:
        width = 3 if syntax.format == "spam-ascii" else 0
        done = _parse_events(scanner, syntax.format == "events", time, width, out)
    spelling = spelled(words, data)
    if not spelling.isascii() and _ODD_WORD.search(spelling):
        return None
    n_events = out.sequences[done.sequences]
    chunk = Chunk(
        items=out.items[: out.events[n_events]].astype(np.uint64 if syntax.numeric else np.int32),
        events=out.events[: n_events + 1].copy(),
        sequences=out.sequences[: done.sequences].copy(),
        words=None if syntax.numeric else np.array(spelling.split("\n"), object),
        times=out.times[:n_events].copy() if done.has_times else None,
    )
    rest = Block(block.first + done.lines, data[done.at :])
    return Parsed(chunk, out.lines[: done.sequences] + block.first, rest)
