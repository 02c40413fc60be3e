"""Reading baskets, one-hot tables, SPADE's lines and long tables, a block at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from lvpsim.jit import Int, lean_kernel
from lvpsim.mining.cells import EMPTY, Cells, split
from lvpsim.mining.chunks import Chunk, joined, offsets
from lvpsim.mining.headings import AMOUNT, FLAGS, TRUE, WHOLE, flag
from lvpsim.mining.layouts import Layout
from lvpsim.mining.lines import ERROR, NOT_TEXT, NOT_UTF8, check_comments, error_cause
from lvpsim.mining.sample import LONGEST_ROW
from lvpsim.mining.text import Block, LineError, fault
from lvpsim.trace.keys import Numbering

_ABSENT, _PRESENT, _COUNT, _OTHER = range(4)  # what a cell of a one-hot table says
_NO_ITEM = -1  # the item of a column of ids


def _whole(word: str) -> int | None:
    number = WHOLE.fullmatch(word)
    return int(number[1]) if number and not int(number[1]) >> 64 else None


def _word_fault(word: str) -> str | None:
    if NOT_TEXT.search(word):
        return NOT_UTF8
    return error_cause(word) if ERROR.fullmatch(word) else None


def _without_empty_rows(cells: Cells) -> Cells:
    filled = np.diff(cells.rows) > 0
    if filled.all():
        return cells
    rows = np.append(cells.rows[:-1][filled], cells.rows[-1])
    return cells._replace(rows=rows, widths=cells.widths[filled], lines=cells.lines[filled])


class _Table:
    """A subclass makes a chunk of a block's cells. It changes no state if it refuses them."""

    def __init__(self, name: str, layout: Layout) -> None:
        self.name = name
        self.layout = layout

    def _chunk(self, cells: Cells) -> Chunk:
        raise NotImplementedError

    def chunks(self, blocks: Iterable[Block]) -> Iterator[Chunk]:
        for block in blocks:
            _, body = block.parted_at(self.layout.start)
            yield from self._read(body)

    def _read(self, block: Block) -> Iterator[Chunk]:
        try:
            check_comments(self.name, block)
            chunk = self._chunk(split(self.name, block, self.layout.dialect))
        except LineError as error:
            # The lines above may complete a batch, or have an earlier fault of another kind.
            above, _ = block.parted_at(error.line)
            yield from self._read(above)
            raise
        yield chunk

    def _check_rows(self, cells: Cells, wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            raise fault(self.name, int(cells.lines[wrong.argmax()]), cause)

    def _check_words(self, cells: Cells, chosen: np.ndarray, causes: list[str | None]) -> None:
        """Refuse the first of the chosen cells whose word has a cause."""
        values = cells.values.take(chosen)
        wrong = np.flatnonzero(np.isin(~values, [i for i, cause in enumerate(causes) if cause]))
        if len(wrong):
            cell = chosen[wrong[0]]
            line = int(cells.lines[cells.row_of(cell)])
            raise fault(self.name, line, causes[~values[wrong[0]]])

    def _numbers(self, cells: Cells, chosen: np.ndarray, what: str) -> np.ndarray:
        """The chosen cells, which must be whole numbers."""
        values = cells.values.take(chosen)
        if values.min(initial=0) >= 0:
            return values.view(np.uint64)
        numbers = list(map(_whole, cells.words))
        causes = [
            f"{word[:40]!r} is not {what}: a whole number from 0" if number is None else None
            for word, number in zip(cells.words, numbers, strict=True)
        ]
        self._check_words(cells, chosen, causes)
        known = np.array([number or 0 for number in numbers], np.uint64)
        return np.where(values < 0, known.take(~values, mode="clip"), values.view(np.uint64))

    def _transactions(self, cells: Cells, chosen: np.ndarray, events: np.ndarray) -> Chunk:
        """The chosen cells as items."""
        if self.layout.numeric:
            return Chunk.of_transactions(self._numbers(cells, chosen, "an item"), events)
        text = "\n".join(cells.words)
        if NOT_TEXT.search(text) or ERROR.search(text):
            self._check_words(cells, chosen, list(map(_word_fault, cells.words)))
        places = ~cells.values.take(chosen)
        words = cells.words
        if places.min(initial=0) < 0:  # numbers among words are words
            is_number = places < 0
            numbers = Numbering()
            places[is_number] = len(words) + numbers((~places[is_number]).view(np.uint64))
            words = [*words, *map(str, numbers.keys.tolist())]
        return Chunk.of_transactions(places.astype(np.int32), events, np.array(words, object))

    def _filled(self, cells: Cells) -> np.ndarray:
        """For each cell, whether it is neither empty nor padding."""
        filled = cells.values != EMPTY
        for place, word in enumerate(cells.words):
            if place and (not word or word == self.layout.padding):
                filled &= cells.values != ~place
        return filled


class _Ids:
    """Gives each id, be it a number or a word, a key that is the same in every block."""

    def __init__(self) -> None:
        self._words: dict[str, int] = {}

    def keys(self, cells: Cells, chosen: np.ndarray) -> np.ndarray:
        values = cells.values.take(chosen)
        if values.min(initial=0) >= 0:
            return values
        keys = np.zeros(len(cells.words), np.int64)
        for place in np.unique(~values[values < 0]).tolist():
            word = cells.words[place]
            number = _whole(word)
            if number is None or number >> 63:
                number = ~self._words.setdefault(word, len(self._words))
            keys[place] = number
        return np.where(values < 0, keys.take(~values, mode="clip"), values)


class Baskets(_Table):
    def _chunk(self, cells: Cells) -> Chunk:
        cells = _without_empty_rows(cells)
        chosen = self._filled(cells)
        if self.layout.ids:
            chosen[cells.rows[:-1]] = False
        events = cells.rows.copy() if chosen.all() else offsets(chosen)[cells.rows]
        return self._transactions(cells, np.flatnonzero(chosen), events)


def _meaning(word: str) -> int:
    if (spelled := flag(word)) in FLAGS:
        return _PRESENT if spelled in TRUE else _ABSENT
    return _COUNT if AMOUNT.fullmatch(word) else _OTHER


@lean_kernel
def _present(
    values: np.ndarray,
    rows: np.ndarray,
    meanings: np.ndarray,
    worst: int,
    columns: np.ndarray,
    items: np.ndarray,
    events: np.ndarray,
) -> Int:
    """List each row's items. Returns the first cell whose meaning is past `worst`, or -1."""
    n_items = np.uint64(0)
    for row in range(len(rows) - 1):
        for cell in range(rows[row], rows[row + 1]):
            item = columns[np.uint64(cell - rows[row])]
            if item == _NO_ITEM:
                continue
            value = values[np.uint64(cell)]
            meaning = meanings[np.uint64(~value)] if value < 0 else min(value, _COUNT)
            if meaning > worst:
                return cell
            items[n_items] = item  # without a branch, which no predictor could guess
            n_items += np.uint64(meaning != _ABSENT)
        events[row + 1] = n_items
    return -1


class OneHot(_Table):
    def __init__(self, name: str, layout: Layout, counts: bool) -> None:
        """With `counts`, any number above 0 means that the item is present."""
        super().__init__(name, layout)
        self._worst = _COUNT if counts else _PRESENT
        self._columns = np.full(layout.width, _NO_ITEM, np.int32)
        used = [i for i in range(layout.width) if i not in layout.ids]
        self._columns[used] = np.arange(len(used))
        self._labels = self._checked_labels(used)

    def _checked_labels(self, used: list[int]) -> np.ndarray:
        layout = self.layout
        top = layout.header or (layout.body[0] if layout.body else None)
        line = top.line if top else 1
        if top and len(top.text) >= LONGEST_ROW:
            raise fault(self.name, line, f"a table's row may have {LONGEST_ROW:,} characters")
        if not layout.names:
            return np.arange(len(used), dtype=np.uint64)
        names = [layout.names[i] for i in used]
        for index, name in zip(used, names, strict=True):
            if cause := _word_fault(name) if name else f"column {index + 1:,} has no name":
                raise fault(self.name, line, cause)
        numbers = list(map(_whole, names))
        is_numeric = layout.numeric and None not in numbers
        labels = np.array(numbers, np.uint64) if is_numeric else np.array(names, object)
        for label, count in Counter(labels.tolist()).most_common(1):
            if count > 1:
                raise fault(self.name, line, f"{count} columns have the name {label!r}")
        return labels

    def _chunk(self, cells: Cells) -> Chunk:
        width = self.layout.width
        if not self.layout.gaps:
            cells = _without_empty_rows(cells)
            needed = np.flatnonzero(self._columns != _NO_ITEM).max(initial=0) + 1
            self._check_rows(cells, cells.widths < needed, f"it has fewer than {needed:,} cells")
        self._check_rows(cells, np.diff(cells.rows) > width, f"it has more than {width:,} cells")
        meanings = np.array(list(map(_meaning, cells.words)), np.int64)
        items = np.empty(len(cells.values), np.int32)
        events = np.zeros(len(cells.rows), np.int64)
        reading = meanings, self._worst, self._columns
        wrong = _present(cells.values, cells.rows, *reading, items, events)
        if wrong >= 0:
            raise self._cell_fault(cells, wrong)
        items = items[: events[-1]]
        if self._labels.dtype.kind == "O":
            return Chunk.of_transactions(items.copy(), events, self._labels)
        return Chunk.of_transactions(self._labels[items], events)

    def _cell_fault(self, cells: Cells, cell: int) -> LineError:
        row = cells.row_of(cell)
        index = cell - cells.rows[row]
        column = repr(self.layout.names[index][:40]) if self.layout.names else f"{index + 1:,}"
        text = cells.text(cells.values[cell])
        cause = f"{text[:40]!r} in column {column} of a one-hot table is neither true nor false"
        if _meaning(text) == _COUNT:
            cause += "; --format one-hot takes any count above 0 for true"
        return fault(self.name, int(cells.lines[row]), cause)


class Spade(_Table):
    def __init__(self, name: str, layout: Layout, sequences: bool) -> None:
        """Without `sequences` only the events matter, and they may come in any order."""
        super().__init__(name, layout)
        self._sequences = sequences
        self._ids = _Ids()
        self._seen: list[np.ndarray] = []  # the keys of the sequences so far
        self._lines: list[np.ndarray] = []  # where each of those starts
        self._last = np.zeros(0, np.int64)  # the last event's key, if there was one
        self._time = 0  # and its time

    def _chunk(self, cells: Cells) -> Chunk:
        cells = _without_empty_rows(cells)
        firsts = cells.rows[:-1]
        cause = "it does not start with a sequence id, an event id and a size"
        self._check_rows(cells, np.diff(cells.rows) < 3, cause)
        chosen = self._filled(cells)
        self._check_rows(cells, ~chosen[firsts], cause)
        times = self._numbers(cells, firsts + 1, "an event id").view(np.int64)
        self._check_rows(cells, times.view(np.uint64) >= 10**18, "its event id is over 18 digits")
        sizes = self._numbers(cells, firsts + 2, "a size").view(np.int64)
        is_full = chosen.all()
        for index in range(3):
            chosen[firsts + index] = False
        events = offsets(np.diff(cells.rows) - 3) if is_full else offsets(chosen)[cells.rows]
        cause = "its third number is not the number of items that follow"
        self._check_rows(cells, np.diff(events) != sizes, cause)
        chunk = self._transactions(cells, np.flatnonzero(chosen), events)
        if not (self._sequences and len(chunk)):
            return chunk
        return replace(chunk, sequences=self._starts(cells, times), times=times)

    def _starts(self, cells: Cells, times: np.ndarray) -> np.ndarray:
        keys = self._ids.keys(cells, cells.rows[:-1])
        is_new = np.diff(keys, prepend=self._last if len(self._last) else ~keys[:1]) != 0
        is_late = np.diff(times, prepend=self._time) <= 0
        self._check_rows(cells, is_late & ~is_new, "the event ids of a sequence must rise")
        starts = np.flatnonzero(is_new)
        self._seen.append(keys[starts])
        self._lines.append(cells.lines[starts])
        self._last = keys[-1:]
        self._time = times[-1]
        return starts

    def chunks(self, blocks: Iterable[Block]) -> Iterator[Chunk]:
        yield from super().chunks(blocks)
        if self._seen and (again := _first_repeat(np.concatenate(self._seen))) is not None:
            line = int(np.concatenate(self._lines)[again])
            raise fault(self.name, line, "its sequence began earlier; sort the lines by their ids")


def _first_repeat(keys: np.ndarray) -> int | None:
    if np.all(keys[1:] > keys[:-1]):
        return None
    repeats = np.flatnonzero(Numbering()(keys.view(np.uint64)) != np.arange(len(keys)))
    return int(repeats[0]) if len(repeats) else None


def grouped(rows: Chunk, keys: np.ndarray) -> Chunk:
    """Events of one item each as a transaction for each key, in the order of their first rows."""
    starts = _run_starts(keys)
    if _first_repeat(keys[starts]) is None:
        return Chunk.of_transactions(rows.items, np.append(starts, len(keys)), rows.words)
    numbers = Numbering()(keys.view(np.uint64))
    items = rows.items[np.argsort(numbers, kind="stable")]
    return Chunk.of_transactions(items, offsets(np.bincount(numbers)), rows.words)


def _run_starts(keys: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(keys, prepend=~keys[:1]))


class Long(_Table):
    """While rows are gathered, each is an event of one item, whose time is its id's key."""

    def __init__(self, name: str, layout: Layout, streaming: bool) -> None:
        super().__init__(name, layout)
        self._streaming = streaming
        self._ids = _Ids()
        self._seen = Numbering()

    def _chunk(self, cells: Cells) -> Chunk:
        cells = _without_empty_rows(cells)
        cause = "a long table has two cells in each row, a transaction's id and an item"
        self._check_rows(cells, np.diff(cells.rows) != 2, cause)
        filled = self._filled(cells)
        self._check_rows(cells, ~(filled[::2] & filled[1::2]), cause)
        (id_column,) = self.layout.ids
        firsts = cells.rows[:-1]
        rows = self._transactions(cells, firsts + 1 - id_column, np.arange(len(firsts) + 1))
        keys = self._ids.keys(cells, firsts + id_column)
        if self._streaming:
            self._check_together(cells, keys)
        return replace(rows, times=keys)

    def _check_together(self, cells: Cells, keys: np.ndarray) -> None:
        last = len(self._seen) - 1
        numbers = self._seen(keys.view(np.uint64)).astype(np.int64)
        returns = np.flatnonzero(np.diff(numbers, prepend=last) < 0)
        if len(returns):
            self._streaming = False  # the rows above are read again, and are known to be right
            cause = "its transaction began earlier; a stream needs the rows sorted by their ids"
            raise fault(self.name, int(cells.lines[returns[0]]), cause)

    def transactions(self, rows: Iterable[Chunk]) -> Iterator[Chunk]:
        """A transaction is complete at the next one's first row, or else only at the end."""
        streaming = self._streaming
        held: list[Chunk] = []
        for chunk in filter(len, rows):
            held.append(chunk)
            if streaming:
                whole = joined(held)
                assert whole.times is not None
                last = int(_run_starts(whole.times)[-1])
                yield grouped(whole.cut(0, last), whole.times[:last])
                held = [whole.cut(last, len(whole))]
        if held:
            whole = joined(held)
            assert whole.times is not None
            yield grouped(whole, whole.times)
