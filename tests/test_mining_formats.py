import gzip
import itertools
import struct

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from mining_helpers import SEQUENCES, as_dict

from lvpsim import InputError, mine_spam
from lvpsim.mining import archive
from lvpsim.mining.formats import read_batches, read_sequences, read_transactions
from lvpsim.mining.query import support_count

LINE = "1 2 -1 3 -1 -2"
CLEAN = [[[1, 2], [3]]] * 2


def nested(database):
    events = np.split(database.labels[database.items], database.events[1:-1])
    bounds = database.sequences
    return [[e.tolist() for e in events[a:b]] for a, b in itertools.pairwise(bounds)]


@pytest.mark.parametrize(
    "content",
    [
        f"{LINE} \r\n{LINE} \r\n",
        f"{LINE}\r{LINE}\r",
        f"\n{LINE}\n \n\n{LINE}\n\n",
        "1  2 -1  3 -1 -2\n\t1\t2\t-1\t3\t-1\t-2",
        "2 1 -1 3 -1 -2\n" * 2,
        "1 1 2 1 -1 3 3 -1 -2\n" * 2,
        "1 2 -1 3 -1\n" * 2,
        "1 2 -1 3 -2\n" * 2,
        "<0> 1 2 -1 <1> 3 -1 -2\n" * 2,
        f"# a\n% b\n@CONVERTED_FROM_TEXT\n{LINE}\n{LINE}\n\x1a",
        f"\ufeff{LINE}\n\ufeff{LINE}\n",
        "1,2,-1,3,-1,-2,,\n,,,\n1;2;-1;3;-1;-2\n",
        f'"{LINE}"\n"01 2 -1 3 -1 -2"\n',
        f"# caf\xe9\n{LINE}\n{LINE}".encode("latin-1"),
        *(f"{LINE}\r\n{LINE}".encode(name) for name in ("utf-16", "utf-16-be", "utf-32")),
        gzip.compress(f"{LINE}\n{LINE}".encode(), mtime=0),
    ],
)
def test_quirks_give_the_clean_database(saved, content):
    assert nested(read_sequences(saved(content))) == CLEAN


def test_item_0_and_the_output_text(saved, tmp_path):
    mine_spam(saved("0 2 -1 3 -1 -2\n" * 2), "100%", tmp_path / "out")
    lines = (tmp_path / "out").read_text().splitlines()
    assert len(lines) == 7
    assert "0 2 -1 3 -1 #SUP: 2" in lines


def test_names_and_words(saved, tmp_path):
    named = saved("@CONVERTED_FROM_TEXT\n@ITEM=1=a=b\n@ITEM=2=pé\n@ITEM=-1=|\n1 -1 2 -1 -2")
    mine_spam(named, 1, tmp_path / "out", targets=["pé"])
    assert (tmp_path / "out").read_text() == "a=b | pé | #SUP: 1\npé | #SUP: 1\n"
    assert as_dict(mine_spam(saved("b a -1 7 -1 -2\na b -1 -2"), 2))[(("a", "b"),)] == 2


def test_a_title_is_skipped_with_a_warning(saved):
    with pytest.warns(match="line 1 is taken for a title"):
        assert nested(read_sequences(saved(f"Exported data 2024\n{LINE}\n{LINE}"))) == CLEAN


@pytest.mark.parametrize("content", ["2 1\n3\n", "2 1 -2\n3 -2\n"])
def test_lines_without_markers(saved, content):
    with pytest.warns(match="--format fimi"):
        assert nested(read_sequences(saved(content))) == [[[2], [1]], [[3]]]
    assert nested(read_sequences(saved(content), "plain")) == [[[2], [1]], [[3]]]
    assert nested(read_sequences(saved(content), "fimi")) == [[[1, 2]], [[3]]]
    for format in (None, "spmf", "plain", "FIMI"):
        assert nested(read_transactions(saved(content), format)) == [[[1, 2]], [[3]]]


@given(
    SEQUENCES.map(
        lambda data: [[sorted({i % 99 for i in e}) for e in s] for s in data if s]
    ).filter(len)
)
def test_the_original_spam_input(saved, data):
    events = [(c, t * 3, e) for c, sequence in enumerate(data) for t, e in enumerate(sequence)]
    text = "".join(f"{c} {t} {item}\n" for c, t, event in events for item in event)
    assert nested(read_sequences(saved(text), "spam-ascii")) == data
    binary = b"".join(struct.pack(f"<{3 + len(e)}i", c, t, len(e), *e) for c, t, e in events)
    assert nested(read_sequences(saved(binary))) == data
    with pytest.raises(InputError, match="truncated"):
        read_sequences(saved(binary[:-1]))


def test_triples_are_never_taken_silently_for_items(saved):
    text = "".join(f"{c} {t} {t + 1}\n" for c in range(1, 6) for t in range(3))
    with pytest.warns(match="read as spam-ascii"):
        assert nested(read_sequences(saved(text))) == [[[1], [2], [3]]] * 5
    with pytest.raises(InputError, match="--format"):
        read_sequences(saved(text[:30]))
    assert len(read_transactions(saved("1 2 3\n1 2 4\n1 3 4\n"))) == 3


def test_events_in_batches(saved):
    batches = list(read_batches(saved("1|1\n2 1|3\n9|3\n\n4 | 8"), 3, True, None))
    assert list(map(nested, batches)) == [[[[1], [1, 2], [9]]], [[[4]]]]
    assert [batch.times.tolist() for batch in batches] == [[1, 3, 3], [8]]


@pytest.mark.parametrize(
    ("content", "format", "cause"),
    [
        ("", None, "empty"),
        ("# nothing\n", None, "no data"),
        (f"{LINE}\n\n1 x -1 -2\n", None, "line 3: 'x' is not an item"),
        (f"1 x -1 -2\n{LINE}\n", None, "line 1: 'x'"),
        (f"{LINE}\n1.5 -1 -2\n", None, "line 2: '1.5'"),
        (f"{LINE}\n1 -1 -3\n", None, "line 2: '-3'"),
        (f"{LINE}\n{2**64} -1\n", None, "line 2"),
        (f"{LINE} {LINE}\n", None, "line 1: something follows the -2"),
        (f"{LINE}\n1 2 3\n", None, "line 2: it has no -1"),
        (f"{LINE}\n1,000 2 -1\n", None, "line 2: it mixes"),
        ("<2> 1 -1 <1> 2 -1 -2", None, "backwards"),
        ("<2> 1 -1 2 -1 -2", None, "<time>"),
        (f"@ITEM=x=y\n{LINE}", None, "line 1: a name"),
        (b"caf\xe9 -1 the -1 -2", None, "line 1: not UTF-8"),
        (f"{LINE}\n#N/A 2 -1 -2\n", None, "line 2: #N/A is a spreadsheet's error"),
        (LINE, "fimi", "line 1: a marker"),
        ('"1"|"5"\n"2"|"4"\n', None, "line 2: time 4 comes after time 5"),
        ("1|5\n2|4\n", None, "line 2: time 4 comes after time 5"),
        ("1|5\n1|6\n2\n", None, "line 3"),
        ("1 1 1\n2 1 1\n1 2 1\n", "spam-ascii", "line 3: not sorted"),
        ("1 1 1\n2 1\n", "spam-ascii", "line 2"),
        (b"\0\1\2\xff" * 9, None, "neither text nor"),
        (gzip.compress(LINE.encode(), mtime=0)[:-5], None, "truncated"),
        (LINE, "smpf", "did you mean 'spmf'"),
    ],
)
def test_faults_are_named(saved, content, format, cause):
    with pytest.raises(InputError, match=cause):
        read_sequences(saved(content), format)


def test_sequences_are_not_taken_for_transactions(saved):
    with pytest.raises(InputError, match="holds sequences"):
        read_transactions(saved(LINE))
    assert nested(read_transactions(saved(LINE), "spmf")) == [[[1, 2]], [[3]]]


@pytest.mark.filterwarnings("ignore")
@given(st.text('0123 -\n|<>,a@"#', max_size=30) | st.binary(max_size=40))
def test_any_file_is_read_or_refused(saved, content):
    try:
        database = read_sequences(saved(content))
    except InputError as error:
        assert "data" in str(error)
    else:
        assert database.events[database.sequences[-1]] == len(database.items)


@given(st.lists(st.lists(st.integers(0, 400), max_size=4), min_size=1), st.integers(0, 60))
@example([[9, 2]], 40)
@example([[9, 20]], 40)
def test_events_are_sorted_sets(events, more):
    events = [[*range(10, 10 + more), *event] for event in events]
    assert nested(read_sequences([events])) == [[sorted({*event}) for event in events]]


def test_arrays():
    assert nested(read_sequences(np.array([[3, 1], [2, 2]]))) == [[[3], [1]], [[2], [2]]]
    assert nested(read_sequences([[{2, 1}, 3], (np.array([1, 2]), [3])])) == CLEAN
    assert nested(read_transactions(np.eye(2, dtype=bool))) == [[[0]], [[1]]]
    for bad in ([1, 2], [[1.5]], [[-1]], [[1, "a"]], np.array([[-1]]), [[[[1]]]], None):
        with pytest.raises(InputError):
            read_sequences(bad)


def test_shares_round_up_exactly():
    assert [support_count(s, 100) for s in ("7%", "7.01%", "0.001%", 7, "7")] == [7, 8, 1, 7, 7]
    for bad in (0, 0.5, "0%", "101%", "-1", True):
        with pytest.raises(InputError, match="minimum support"):
            support_count(bad, 100)


def test_an_archive_refuses_any_changed_byte(tmp_path):
    path = tmp_path / "file"
    archive.save(path, "index", 2, {"a": 1}, {"x": np.arange(3)})
    header, arrays = archive.load(path, "index", 2)
    assert (header, arrays["x"].tolist()) == ({"a": 1}, [0, 1, 2])
    for kind, version, cause in (("index", 1, "newer lvpsim"), ("base", 2, "not a base")):
        with pytest.raises(InputError, match=cause):
            archive.load(path, kind, version)
    whole = path.read_bytes()
    for i in range(len(whole)):
        for changed in (whole[:i], whole[:i] + bytes([whole[i] ^ 4]) + whole[i + 1 :]):
            (tmp_path / "changed").write_bytes(changed)
            with pytest.raises(InputError, match="damaged"):
                archive.load(tmp_path / "changed", "index", 2)
