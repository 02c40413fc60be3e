"""The miners' readers agree with plain Python, and read or refuse any damaged file.

test_fuzz.py says how to run these for longer, with bounds checks.
"""

import csv
import io
import itertools
import re
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_fuzz import ROUNDS, damaged, outcome, rounds
from test_mining_formats import nested
from test_mining_tables import BASKETS, LONG, ONE_HOT, QUEST, SPADE, rows, streamed

from lvpsim import InputError
from lvpsim.mining import cells, clean, records, text
from lvpsim.mining.formats import read_batches, read_sequences

pytestmark = pytest.mark.filterwarnings("ignore")

WORDS = st.text('ab 07,;"é', min_size=1, max_size=19).map(str.strip).filter(len)
BLOCKS = st.sampled_from([1, 2, 7, 30, 1 << 18])
SEPARATORS = st.sampled_from(",;\t")
ENDS = st.sampled_from(["\n", "\r\n", "\r"])
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])


@pytest.fixture
def written(tmp_path, monkeypatch):
    """Saves a table with Python's own writer, to be read in blocks of some size."""

    def write(table, draw):
        monkeypatch.setattr(text, "_BLOCK", draw(BLOCKS))
        file = io.StringIO()
        style = {"delimiter": draw(SEPARATORS), "lineterminator": draw(ENDS)}
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, **style).writerows(table)
        (tmp_path / "table").write_bytes(file.getvalue().encode(draw(ENCODINGS)))
        return tmp_path / "table"

    return write


def plain_cells(line):
    """A line's cells between commas, or None if a quote is astray."""
    found = []
    for cell in re.findall(r',( *"(?:[^"]|"")*" *(?=,|$)|[^,]*)', "," + line):
        cell = cell.strip(" ")
        if cell.startswith('"'):
            if not re.fullmatch(r'"([^"]|"")*"', cell):
                return None
            cell = cell[1:-1].replace('""', '"')
        found.append(cell.strip(" "))
    return found


@given(st.lists(st.text('a01 ,"', max_size=24) | st.text("9", min_size=17, max_size=21)))
def test_cells(lines):
    expected = [plain_cells(line) for line in lines if line.strip()]
    block = text.Block(1, "".join(f"{line}\n" for line in lines).encode())
    if None in expected:
        first = 1 + [plain_cells(line) for line in lines].index(None)
        with pytest.raises(InputError, match=f"line {first}: .*quote"):
            cells.split("name", block, cells.Dialect(","))
        return
    found = cells.split("name", block, cells.Dialect(","))
    spans = itertools.pairwise(found.rows)
    texts = [[found.text(value) for value in found.values[a:b]] for a, b in spans]
    widths = zip(texts, found.widths, strict=True)
    assert [row + [""] * (width - len(row)) for row, width in widths] == expected


@given(st.lists(st.lists(WORDS, min_size=1, max_size=5), max_size=12), st.data())
def test_baskets(written, baskets, more):
    baskets = [["tea", "jam"], *baskets]
    path = written(baskets, more.draw)
    assert rows(path, "baskets") == streamed(path, 3, "baskets") == [sorted({*b}) for b in baskets]


@given(st.lists(WORDS.map("c{}".format), min_size=2, max_size=5, unique=True), st.data())
def test_one_hot(written, names, more):
    row = st.lists(st.integers(0, 3), min_size=len(names), max_size=len(names))
    counts = more.draw(st.lists(row, min_size=1, max_size=12))
    expected = [sorted(itertools.compress(names, row)) for row in counts]
    table = [["", *names], *([i, *row] for i, row in enumerate(counts))]
    path = written(table, more.draw)
    assert rows(path, "one-hot") == streamed(path, 3, "one-hot") == expected


EVENT = st.lists(st.sampled_from([0, 1, 7, 10**18, 2**64 - 1]), min_size=1, max_size=4)


@given(st.lists(st.lists(EVENT, min_size=1, max_size=4), min_size=1, max_size=6), st.data())
def test_spade(written, sequences, more):
    ids = more.draw(st.permutations(range(len(sequences))))
    table = [
        [id, 3 * time, len(event), *event]
        for id, sequence in zip(ids, sequences, strict=True)
        for time, event in enumerate(sequence)
    ]
    database = read_sequences(written(table, more.draw), "spade")
    assert nested(database) == [[sorted({*event}) for event in own] for own in sequences]
    assert database.times.tolist() == [row[1] for row in table]


@given(st.lists(st.tuples(st.sampled_from([1, 2, 30, "a", "b"]), WORDS), max_size=20), st.data())
def test_long(written, pairs, more):
    pairs = [(1, "tea"), *pairs]
    baskets = {}
    for id, item in pairs:
        baskets.setdefault(id, set()).add(item)
    expected = [sorted(basket) for basket in baskets.values()]
    assert rows(written([("tid", "item"), *pairs], more.draw), "long") == expected
    pairs.sort(key=lambda pair: list(baskets).index(pair[0]))
    assert streamed(written([("tid", "item"), *pairs], more.draw), 2, "long") == expected


ROWS = st.lists(
    st.tuples(st.integers(0, 3), st.integers(0, 2), st.lists(st.integers(0, 9), max_size=3)),
    min_size=1,
    max_size=12,
)


@given(ROWS, st.booleans(), st.sampled_from(["spam-ascii", "spam-binary"]), BLOCKS)
def test_customers(tmp_path, monkeypatch, table, in_order, format, size):
    monkeypatch.setattr(text, "_BLOCK", size)
    table = sorted(table, key=lambda row: (-row[0], row[1])) if in_order else table
    if format == "spam-ascii":
        table = [(*ids, [item]) for *ids, items in table for item in items or [0]]
        parts = [f"{customer} {time} {item}\n".encode() for customer, time, (item,) in table]
    else:
        parts = [struct.pack(f"<{3 + len(own)}i", *ids, len(own), *own) for *ids, own in table]
    path = tmp_path / "customers"
    path.write_bytes(b"".join(parts))
    customers = {}
    for i, (customer, time, items) in enumerate(table):
        if customer in customers and (customer != table[i - 1][0] or time < table[i - 1][1]):
            offset = sum(map(len, parts[:i]))
            place = f"line {i + 1}" if format == "spam-ascii" else f"byte {offset}"
            assert f"{place}: not sorted" in result(path, format)
            return
        customers.setdefault(customer, {}).setdefault(time, set()).update(items)
    expected = [[sorted(event) for event in own.values()] for own in customers.values()]
    assert result(path, format) == expected


USUAL = {
    "spmf": ["A B -1 A -1 -2", "<3> A -1 <3> B A -1 -2", "B -1", "A B -2", "-2", "A,-1;B,-1,-2"],
    "fimi": ["A B", "B\tA  A ", "A", "A B -2", "A, B,"],
    "events": ["A B|7", "A |  7 ", "|7", "B|8", "A,B,|9", "A|-4"],
    "spam-ascii": ["1 1 A", "1 2 B", "2 1 A", "2,1,B"],
}
USUAL["plain"] = USUAL["fimi"]
ITEMS = [("1", "20"), ("007", str(2**64 - 1)), ("tea", "<s>"), ("thé", "-10")]
ODDITIES = [
    *' \t\n,;"|#%@<>-+0a\x0b\x1a\x1f\xa0\u2003',
    *("-1", " -1 ", " -2", " <2> ", "# ", "#N/A", "@ITEM=1=x", "9" * 18, f" {2**64} "),
]


@st.composite
def files_of_lines(draw):
    """A format, and usual lines of it with a few changes."""
    format = draw(st.sampled_from(sorted(USUAL)))
    first, second = draw(st.sampled_from(ITEMS))
    lines = draw(st.lists(st.sampled_from([*USUAL[format], "", "# note"]), max_size=6))
    content = "\n".join([USUAL[format][0], *lines]).replace("A", first).replace("B", second)
    for oddity in draw(st.lists(st.sampled_from(ODDITIES), max_size=3)):
        at = draw(st.integers(0, len(content)))
        content = content[:at] + oddity + content[at + draw(st.integers(0, 1)) :]
    return format, content


def all_that_is_read(path, format):
    """The events with their times, the sequences, and the batches before any fault."""
    found = []
    try:
        for batch in read_batches(path, 2, True, format):
            found.append((nested(batch), batch.times is None or batch.times.tolist()))
        database = read_sequences(path, format)
    except InputError as error:
        return found, str(error)
    times = np.arange(len(database.events) - 1) if database.times is None else database.times
    gaps = [np.diff(own).tolist() for own in np.split(times, database.sequences)]
    return found, nested(database), gaps, database.names


@settings(max_examples=20 * ROUNDS)
@given(files_of_lines(), BLOCKS)
def test_the_quick_reader_agrees_with_the_careful_one(tmp_path, monkeypatch, file, size):
    format, content = file
    path = tmp_path / "lines"
    path.write_text(content, "utf-8")
    with monkeypatch.context() as patch:
        patch.setattr(records, "_CAREFUL_LINES", 1)
        patch.setattr(text, "_BLOCK", size)
        quick = all_that_is_read(path, format)
    with monkeypatch.context() as patch:
        patch.setattr(clean, "read", lambda *_: None)
        assert all_that_is_read(path, format) == quick


@pytest.mark.parametrize("format", USUAL)
def test_usual_lines_need_no_careful_reader(format):
    items = ITEMS[:2] if format == "spam-ascii" else ITEMS
    for (first, second), line in itertools.product(items, USUAL[format]):
        content = f"% a\n# b\n\n{line}\n".replace("A", first).replace("B", second)
        syntax = clean.Syntax(format, numeric=first.isdecimal(), marked=format == "spmf")
        parsed = clean.read(text.Block(1, content.encode()), syntax)
        assert (parsed.lines.tolist(), parsed.rest) == ([4], (5, b""))


def result(path, format):
    try:
        return nested(read_sequences(path, format))
    except InputError as error:
        assert str(error).startswith(str(path))
        return str(error)


@pytest.mark.parametrize(
    ("format", "content"),
    [
        ("baskets", BASKETS),
        ("baskets", 'tid;items\n1;"a,b"\n2;c\n'),
        ("baskets", '"a b" "c"\n"d"\n'),
        ("one-hot", ONE_HOT),
        ("one-hot", "\ta\tb\n0\tTrue\tFalse\n1\tTrue\tTrue\n"),
        ("one-hot", "@attribute a {t}\n@attribute b {t}\n@data\nt,?\nt,t\n"),
        ("spade", QUEST),
        ("spade", SPADE),
        ("long", "tid,item\n" + LONG),
        ("spmf", "7(0.9) -1 8[2] -1 -2\n1:5:5\n"),
    ],
)
def test_damage_gives_one_result_wherever_blocks_end(tmp_path, monkeypatch, format, content):
    path = tmp_path / "damaged"
    for rng in rounds():
        path.write_bytes(damaged(content.encode(), rng))
        for named in (None, format):
            at_once = result(path, named), outcome(streamed, path, 2, named)
            with monkeypatch.context() as patch:
                patch.setattr(text, "_BLOCK", rng.randint(1, 9))
                assert (result(path, named), outcome(streamed, path, 2, named)) == at_once
