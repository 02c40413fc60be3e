"""Signs, in a file's first rows, that they are not plain lines of items."""

import itertools
import re
from collections import Counter

from lvpsim.mining import headings
from lvpsim.mining.headings import AMOUNT, FLAGS, TRUE, is_item_name, rises, serials
from lvpsim.mining.layouts import Layout, cells_from, column
from lvpsim.mining.sample import Row

SURELY = 12  # rows that do not keep to a rule by chance
VALUE = r"-?[0-9]*\.?[0-9]+"


def is_small(token: str) -> bool:
    """Whether a token is a whole number that may be an item."""
    return len(token) <= 20 and token.isdecimal()


def have_ids_before_tabs(lines: list[str]) -> bool:
    if len(lines) < 3 or not all(re.fullmatch(r"[0-9]+\t[^\t]+", line) for line in lines):
        return False
    ids = [line.partition("\t")[0] for line in lines]
    return rises(serials(ids)) and any(" " in line for line in lines)


def have_times_after_tabs(lines: list[str]) -> bool:
    """As when a spreadsheet has split the lines of `events` at their bars."""
    parts = (line.rpartition("\t") for line in lines)
    return have_ids_before_tabs([f"{time}\t{items}" for items, _, time in parts])


def repeats_its_header(rows: list[Row]) -> bool:
    """Whether rows have gaps, and otherwise only the cell that heads the column."""
    names = rows[0].cells
    if not (all(names) and any("" in row.cells[: len(row.filled)] for row in rows)):
        return False
    pairs = (pair for row in rows for pair in itertools.zip_longest(row.cells, names))
    return all(cell == name for cell, name in pairs if cell)


def has_utilities(line: str) -> bool:
    """SPMF writes `items:total:utilities`, or a sequence and then `SUtility:total`."""
    items, *rest = (part.split() for part in line.split(":", 3))
    if "SUtility" in items:
        return True
    if len(rest) < 2 or len(rest[0]) != 1 or len(rest[1]) != len(items):
        return False
    # One item's utility is the total, so 12:30:15 is something else.
    is_sum = len(items) > 1 or rest[0] == rest[1]
    return is_sum and all(re.fullmatch(VALUE, number) for number in rest[0] + rest[1])


def are_mostly_flags(rows: list[list[str]]) -> bool:
    """Whether all but a few cells or columns are flags. The reader names the others."""
    cells = [cell for row in rows for cell in row if cell]
    if 10 * sum(cell not in FLAGS for cell in cells) <= len(cells):
        return True
    columns = [set(cells) for cells in zip(*rows, strict=False)]
    flagged = sum(cells <= FLAGS and bool(cells & TRUE) for cells in columns)
    return flagged >= 2 and 2 * flagged > len(columns)


def names_items(names: list[str]) -> bool:
    """Whether a header says only that its columns hold items."""
    return headings.are_positions(names) or all(
        is_item_name(name.rstrip("0123456789")) for name in names
    )


def item_cells(layout: Layout) -> list[list[str]]:
    """The rows of a one-hot table without their ids, spelled as flags."""
    distinct = set().union(*(row.cells for row in layout.body))
    spelled = {cell: headings.flag(cell) for cell in distinct}
    return [
        [spelled[cell] for i, cell in enumerate(row.cells) if i not in layout.ids]
        for row in layout.body
    ]


def is_rectangular(layout: Layout) -> bool:
    """A few rows may be damaged; the reader names them."""
    widths = [len(row.cells) for row in layout.body]
    if layout.gaps and layout.names and not layout.dialect.is_blank:
        return max(widths) <= layout.width
    fitting = sum(
        len(row.cells) >= layout.width and not any(row.cells[layout.width :]) for row in layout.body
    )
    if not layout.names:
        return fitting == len(widths)
    return 4 * fitting >= 3 * len(widths) or (len(set(widths)) == 1 and not layout.dialect.is_blank)


def have_ids_and_items(rows: list[Row]) -> bool:
    """Whether rows start with an id, and have a column of something else."""
    ids = column(rows, 0)
    others = (column(rows, i) for i in range(1, len(rows[0].cells)))
    is_grouped = serials(ids) == sorted(serials(ids))
    return is_grouped and any(headings.are_labelled(ids, cells) for cells in others if any(cells))


def has_columns(baskets: Layout) -> bool:
    """Whether rows of one length have a header that no rule knew, or a column of numbers."""
    first, *rest = baskets.body
    counts = Counter(cells_from(rest, 0))
    if len(counts) == 2 and counts.keys().isdisjoint(first.filled):  # true and false, in some way
        return any(len(set(row.filled)) < len(row.filled) for row in rest)
    if len(rest) < 3:
        return False
    columns = [column(rest, i) for i in range(len(baskets.ids), len(first.filled))]
    if any(all(map(AMOUNT.fullmatch, cells)) for cells in columns):
        return True
    repeated = sum(count for count in counts.values() if count > 1)
    is_apart = sum(len(set(cells)) for cells in columns) == len(counts)
    is_enough = len(rest) >= SURELY or (is_apart and len(rest) >= 5)
    return (
        is_enough and counts.keys().isdisjoint(first.filled) and 5 * repeated > 4 * counts.total()
    )
