"""Telling a text database's format. A file that could be read in two ways is refused."""

import re
from collections import Counter
from typing import NamedTuple

from lvpsim.errors import InputError
from lvpsim.mining import clues, headings, layouts
from lvpsim.mining.clues import SURELY, VALUE
from lvpsim.mining.headings import AMOUNT, FLAGS, TRUE, is_id_name, is_item_name, rises, serials
from lvpsim.mining.layouts import Layout, cells_from, column
from lvpsim.mining.lines import Lines
from lvpsim.mining.sample import SEPARATORS, Sample

_ANNOTATED = re.compile(rf"([^\s(\[:]+)(?:\(({VALUE})\)|\[({VALUE})\]|[:*]({VALUE}))")
_MARKER = re.compile(r"-[12]|<[0-9]+>")
_TIME = re.compile(r'[\s"]*-?[0-9]+\W*')
_LIST = re.compile(r'"?(\[.*\]|\{.*\}|\(.*\)|<[({].*[)}]>),?"?')
_LABEL = re.compile(r"[A-Za-z]*[0-9]+: ?\D.*")


class Reading(NamedTuple):
    format: str | None  # None for lines of bare items
    layout: Layout | None = None  # of a table
    warning: str = ""


class Detector:
    """Each rule looks at the first lines. It gives a reading, passes, or refuses the file."""

    def __init__(self, lines: Lines, sample: Sample, ordered: bool) -> None:
        """The miner is `ordered` if it mines sequences."""
        self.lines = lines
        self.sample = sample
        self.ordered = ordered

    def reading(self) -> Reading:
        self._refuse_annotations()
        if self.lines.marked:
            return Reading("spmf")
        if layout := self._one_hot():
            return Reading(layout.format, layout)
        if self._has_times():
            return Reading("events")
        if layout := self._spade():
            return Reading(layout.format, layout)
        baskets = layouts.baskets(self.sample)
        pairs = layouts.long(self.sample)
        if self._is_long(pairs):
            return Reading(pairs.format, pairs)
        if self._is_spam_ascii(pairs):
            return Reading("spam-ascii", warning="read as spam-ascii; --format overrules that")
        if not (baskets.ids and baskets.header and clues.names_items(baskets.header.filled[1:])):
            self._refuse_long(pairs)
            self._refuse_counts()
        self._refuse_brackets()
        if self._are_baskets(baskets):
            self._refuse_table(baskets)
            return Reading(None, baskets)
        self._refuse_other_numbers()
        return Reading(None)

    def told_items(self) -> Reading:
        """The reading of a file that is said to be lines of items."""
        if self.lines.marked or self.sample.dialect.separators not in ",;":
            return Reading(None)
        baskets = layouts.baskets(self.sample)
        if self._are_numbers(baskets):
            return Reading(None)
        return Reading(None, baskets if self._separates(baskets) else None)

    def _doubt(self, *readings: str) -> InputError:
        return InputError(f"{self.sample.name}: it could be {'; or '.join(readings)}")

    @property
    def _flag_of_lines(self) -> str:
        if self.lines.marked:
            return "--format spmf"
        return "--format plain" if self.ordered else "--format fimi"

    @property
    def _as_items(self) -> str:
        """The reading in which every cell is an item, with its flag."""
        are_numbers = all(token.isdecimal() for row in self.lines.rows for token in row)
        if self.sample.dialect.is_blank or (are_numbers and not self.sample.uses["|"]):
            return f"lines of items ({self._flag_of_lines})"
        return "baskets in which every cell is an item (--format baskets)"

    def _refuse_annotations(self) -> None:
        head = self.lines.head
        if not any(mark in line.text for line in head for mark in ":([*"):
            return
        if 2 * sum(clues.has_utilities(line.text) for line in head) > len(head):
            raise InputError(
                f"{self.sample.name}: line {head[0].number:,}: its items have utilities, as for "
                "SPMF's high-utility miners. These miners count plain items, so remove the "
                "utilities first"
            )
        tokens = (token for row in self.lines.rows for token in row)
        items = [token for token in tokens if not _MARKER.fullmatch(token)]
        found = [match for match in map(_ANNOTATED.fullmatch, items) if match]
        values = ["".join(match.groups("")[1:]) for match in found]
        probable = all(0 <= float(v) <= 1 for v in values) and any("." in v for v in values)
        is_typical = probable or all(match[1].isdecimal() for match in found)
        if found and (len(found) == len(items) or (is_typical and 2 * len(found) > len(items))):
            what = "probabilities" if probable else "quantities, utilities or times"
            flag = self._flag_of_lines if self.sample.dialect.is_blank else "--format baskets"
            raise self._doubt(
                f"items with {what}, as in {found[0][0][:40]!r}, which these miners do not "
                "weigh (remove the numbers first)",
                f"words, each with its number as a part of it ({flag})",
            )

    def _has_times(self) -> bool:
        # With more bars than one, they separate all the cells of a table.
        texts = (line.text for line in self.lines.head if line.text.count("|") == 1)
        timed = sum(bool(_TIME.fullmatch(text.rpartition("|")[2])) for text in texts)
        return 2 * timed >= max(len(self.lines.head), 1)

    def _one_hot(self) -> Layout | None:
        for dialect in self.sample.dialects:
            cells = cells_from(self.sample.rows(dialect)[-SURELY:], 0)
            if 5 * sum(headings.flag(cell) in FLAGS for cell in cells) < len(cells):
                continue
            layout = layouts.one_hot(self.sample, dialect)
            if self._is_one_hot(layout):
                return layout
        return None

    def _is_one_hot(self, layout: Layout) -> bool:
        rows = clues.item_cells(layout)
        if not (rows and clues.is_rectangular(layout)) or layout.width - len(layout.ids) < 2:
            return False
        counts = Counter(cell for row in rows for cell in row)
        marks = counts.keys() & TRUE
        letters = {mark for mark in marks if len(mark) == 1 and mark.isalpha()}
        others = counts.keys() - FLAGS
        if not marks or len(letters) > 1 or any(map(AMOUNT.fullmatch, others)):
            return False
        # A list of items seldom has a gap, or the same item twice.
        is_telling = any(len(set(row)) < len(row) for row in rows) or bool(
            counts.keys() & {"", "?"}
        )
        if marks == letters and layout.dialect.is_blank:
            is_telling &= len(rows) > 1 and len(counts) > 1 and not (others or "x" in marks)
        if layout.names and not layout.numeric:
            return clues.are_mostly_flags(rows) and (is_telling or marks != letters)
        is_telling |= len(rows) >= SURELY and len(set(map(tuple, rows))) > 1
        if others or not is_telling:
            return False
        if layout.names and len(rows) > 2:
            return True
        is_few = len(rows) < (4 if self.ordered and layout.dialect.is_blank else 2)
        if is_few or len(counts) < 2 or self._has_times():
            return False
        raise self._doubt(
            "a one-hot table without names, whose columns are the items (--format one-hot)",
            self._as_items,
        )

    def _spade(self) -> Layout | None:
        tops = (self.sample.rows(dialect)[:SURELY] for dialect in self.sample.dialects)
        if not any(layouts.has_its_size(row) for rows in tops for row in rows):
            return None
        layout = layouts.spade(self.sample)
        sized = [
            [cell.removesuffix(".0") for cell in row.filled]
            for row in layout.body
            if layouts.has_its_size(row)
        ]
        wrong = [row for row in layout.body if not layouts.has_its_size(row)]
        if not any(len(cells) > 3 for cells in sized) or 4 * len(wrong) > len(sized):
            return None
        ids = serials([cells[0] for cells in sized])
        times = [float(cells[1]) for cells in sized]
        events = list(zip(ids, times, strict=False))
        in_order = bool(ids) and events == sorted(set(events))
        varies = len(set(map(len, sized))) > 1
        if layout.header or (not layout.numeric and (in_order or len(sized) > 2)):
            return layout
        if all(rises(serials(cells) or [0, 0]) for cells in sized) and len(sized) < SURELY:
            return None  # as FIMI's lines are
        # Few lines may have the right sizes by chance; varied sizes and sorted items add weight.
        sorted_items = all(rises(serials(cells[3:])) for cells in sized)
        evidence = len(sized) + varies + (sorted_items and max(map(len, sized)) > 4)
        if not in_order:
            evidence = evidence - 4 if varies else 0
        if evidence >= 5 and not wrong:
            return layout
        if evidence < 3 or (len(sized) < 3 and not sorted_items):
            return None
        but = f", though line {wrong[0].line:,} has a wrong size" if wrong else ""
        raise self._doubt(
            f"lines of an id, a time, a size and items, as for SPADE{but} (--format spade)",
            self._as_items,
        )

    def _is_long(self, pairs: Layout) -> bool:
        if not pairs.header or len(pairs.header.filled) != 2:
            return False
        ids = column(pairs.body, pairs.ids[0])
        is_pairs = 4 * sum(len(row.filled) == 2 for row in pairs.body) >= 3 * len(ids)
        is_named = is_id_name(pairs.header.cells[pairs.ids[0]])
        item = pairs.header.cells[1 - pairs.ids[0]]
        is_list = re.search("(s|set|list)$", item.lower()) and len(set(ids)) == len(ids)
        if not (is_pairs and is_named) or is_list:
            return False
        lists = sum(bool(re.search("[,;|]", row.filled[-1])) for row in pairs.body)
        return len(set(ids)) < len(ids) or (is_item_name(item) and 3 * lists < len(ids))

    def _is_spam_ascii(self, pairs: Layout) -> bool:
        rows = self.lines.rows
        if not rows or not all(len(row) == 3 and all(map(clues.is_small, row)) for row in rows):
            return False
        if pairs.header and any(map(is_item_name, pairs.header.filled[:2])):
            return False
        triples = [tuple(map(int, row)) for row in rows]
        events = [triple[:2] for triple in triples]
        customers = Counter(customer for customer, _ in events)
        if events != sorted(events) or max(customers.values()) < 2 or len(set(events)) < 2:
            return False
        ascending = all(map(rises, triples))
        if ascending and len(triples) < 4 * SURELY:
            return False
        if ascending or len(triples) < SURELY:
            raise InputError(
                f"{self.sample.name}: each line could be three items, or SPAM's customer, "
                "transaction and item; say which with --format plain, fimi or spam-ascii"
            )
        return True

    def _refuse_long(self, pairs: Layout) -> None:
        body = pairs.body
        widths = {len(row.filled) for row in body}
        ids = column(body, 0)
        if widths == {2} and headings.may_be_long(ids, column(body, 1)):
            raise self._doubt(
                "a long table, with a row for each transaction's id and item (--format long)",
                self._as_items,
            )
        names = pairs.header.filled if pairs.header else []
        is_named = any(map(is_id_name, names)) and any(map(is_item_name, names))
        is_labelled = (
            len(widths) == 1 and 1 < len(set(ids)) < len(ids) and clues.have_ids_and_items(body)
        )
        if max(widths, default=0) > 2 and (is_named or is_labelled):
            raise self._doubt(
                "a long table with further columns (keep only the transaction's id and the item, "
                "and give --format long)",
                self._as_items,
            )

    def _refuse_counts(self) -> None:
        rows = self.sample.rows(self.sample.dialect)[-SURELY:]
        if len({len(row.cells) for row in rows[len(rows) // 2 :]}) != 1:
            return
        has_zeros = "0" in map(headings.flag, cells_from(rows, 0))
        layout = layouts.one_hot(self.sample)
        if not (layout.names or has_zeros):
            return
        cells = clues.item_cells(layout)
        counts = Counter(cell for row in cells for cell in row)
        if not (counts and clues.is_rectangular(layout) and len(cells[0]) > 1):
            return
        if not all(cell in FLAGS or AMOUNT.fullmatch(cell) for cell in counts):
            return
        if not any(map(AMOUNT.fullmatch, counts)):
            return
        zeros = [row.count("0") for row in cells]
        is_sparse = 3 * sum(zeros) >= counts.total() and max(zeros) > 1
        names = [name for i, name in enumerate(layout.names) if i not in layout.ids]
        if names and not layout.numeric and not clues.names_items(names):
            # A title's words may be as many as the items of each line.
            is_table = not layout.dialect.is_blank or (sum(zeros) > 1 and len(set(zeros)) > 1)
        elif names:
            is_table = is_sparse and len(cells) > 2
        else:
            is_table = is_sparse and 5 * sum(zeros) >= 2 * counts.total()
            is_table &= len(cells) >= (SURELY if self.ordered else 4) and len(cells[0]) > 2
        if is_table:
            raise self._doubt(
                "a table of counts, whose columns are the items (--format one-hot)", self._as_items
            )

    def _separates(self, baskets: Layout) -> bool | None:
        """Whether the separator surely parts the items, or surely blanks do; None if in doubt."""
        mark = self.sample.dialect.separators
        rows = baskets.body
        several = [row for row in rows if len(row.cells) > 1]
        cells = set(cells_from(rows, 0))
        phrases = {cell for cell in cells if " " in cell}
        if not (several and phrases):
            return bool(several)
        if mark == "\t" and all(set(phrase.split()) <= cells for phrase in phrases):
            return None
        is_spaced = mark != "\t" and not any(re.search(rf"[{mark}]\D(?<!\s)", r.text) for r in rows)
        filled = cells_from(rows, 0)
        is_prose = is_spaced and sum(cell.count(" ") for cell in filled) > 2 * len(filled)
        if 2 * len(several) > len(rows):
            return None if is_prose and 2 * len(cells) > len(filled) else True
        alone = {row.cells[0] for row in rows if len(row.cells) == 1} & phrases
        if not alone or 2 * len(alone.intersection(cells_from(several, 0))) >= len(alone):
            return True
        return False if is_spaced or 10 * len(several) < len(rows) else None

    def _are_numbers(self, baskets: Layout) -> bool:
        items = cells_from(baskets.body, len(baskets.ids))
        return self.lines.numeric and layouts.mostly_numbers(items)

    def _are_baskets(self, baskets: Layout) -> bool:
        items = cells_from(baskets.body, len(baskets.ids))
        if not items:
            return False
        if self.sample.dialect.is_blank:
            return baskets.dialect.is_blank and not self._are_numbers(baskets)
        if baskets.ids and baskets.header and baskets.numeric:
            return True
        if self._are_numbers(baskets):
            # A data frame with gaps is saved with padding, or as floats.
            return baskets.numeric and (bool(baskets.padding) or any("." in item for item in items))
        if baskets.ids and all(len(row.filled) <= 2 for row in baskets.body):
            if baskets.dialect.separators == "\t" and not self.lines.numeric:
                return False  # an id, a tab, and items between blanks
            if any(" " in item for item in items):
                raise self._doubt(
                    "an id and one item in each row (--format long)",
                    "an id and items between blanks (remove the ids, and give --format fimi)",
                )
        separates = self._separates(baskets)
        mark = SEPARATORS[self.sample.dialect.separators]
        if separates is None:
            raise self._doubt(
                f"items with blanks in them, between {mark} (--format baskets)",
                f"words between blanks ({self._flag_of_lines})",
            )
        if separates and len(self.sample.rivals) > 1 and len(baskets.dialect.separators) == 1:
            other = SEPARATORS[self.sample.rivals[1]]
            raise self._doubt(
                f"items between {mark}, with {other} in them (--format baskets)",
                f"items between {mark} and {other} alike (use one of the two throughout)",
            )
        return separates

    def _refuse_brackets(self) -> None:
        texts = [line.text for line in self.lines.head]
        if any(" " in text or "," in text for text in texts) and all(map(_LIST.fullmatch, texts)):
            raise self._doubt(
                "lists in brackets (remove the brackets and any quotes but double ones)",
                self._as_items,
            )

    def _refuse_table(self, baskets: Layout) -> None:
        body = baskets.body
        if all(_LABEL.fullmatch(row.cells[0]) for row in body):
            raise self._doubt("baskets after an id and a colon (remove those)", self._as_items)
        if clues.repeats_its_header(body):
            raise self._doubt(
                "a table whose cells repeat their column's name (remove the header)", self._as_items
            )
        if baskets.header and clues.names_items(baskets.header.filled[len(baskets.ids) :]):
            return
        is_full = len({len(row.filled) for row in body}) == 1 and len(body[0].filled) > 1
        if self.sample.attributes or (is_full and (baskets.header or clues.has_columns(baskets))):
            raise self._doubt(
                "a table whose columns are attributes (write each as an item, such as color=red, "
                "or as a one-hot column; or keep an id and an item, for --format long)",
                self._as_items,
            )

    def _refuse_other_numbers(self) -> None:
        """Lines of items that also hold their id, their time or their count."""
        rows = self.lines.rows
        texts = [line.text for line in self.lines.head]
        if self.lines.numeric and clues.have_ids_before_tabs(texts):
            raise self._doubt("an id, a tab and items (remove the ids first)", self._as_items)
        if self.lines.numeric and clues.have_times_after_tabs(texts):
            raise self._doubt("items, a tab and a time (write | for the tab)", self._as_items)
        if len(rows) < SURELY // 2 or len(set(map(len, rows))) < 2 or min(map(len, rows)) < 2:
            return
        firsts, seconds = (
            [int(row[i]) if clues.is_small(row[i]) else -1 for row in rows] for i in (0, 1)
        )
        if min(firsts) < 0:
            return
        is_long = len(rows) >= SURELY and not all(rises(serials(row) or [0, 0]) for row in rows)
        is_counted = firsts[0] <= 1 and headings.steps(firsts) <= {0, 1} and firsts[-1] > 2
        events = list(zip(firsts, seconds, strict=True))
        if firsts == [len(row) - 1 for row in rows]:
            what = "the number of its items"
        elif rises(firsts) and seconds == [len(row) - 2 for row in rows]:
            what = "an id and the number of its items"
        elif is_long and is_counted and rises(firsts) and self.lines.numeric:
            what = "an id"
        elif is_long and is_counted and min(seconds) >= 0 and events == sorted(set(events)):
            what = "a sequence id and an event id"
        else:
            return
        raise self._doubt(f"lines that each start with {what} (remove that first)", self._as_items)
