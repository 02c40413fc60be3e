"""Baskets, one-hot tables, SPADE's lines and long tables, and files that only look like them."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from mining_helpers import as_dict
from scipy import sparse
from test_mining_formats import nested

import lvpsim
from lvpsim import InputError
from lvpsim.mining import formats, sample, text
from lvpsim.mining.formats import read_batches, read_sequences, read_transactions

pytestmark = pytest.mark.filterwarnings("error")

BASKETS = "green tea,rye bread\ngreen tea,jam,rye bread\nfig,jam\ngreen tea,jam\n"
ONE_HOT = "tea,jam,rye,oat\n1,1,0,0\n1,0,1,0\n1,1,1,0\n0,1,0,0\n1,1,0,0\n"
QUEST = "1 1 2 21 35\n2 2 3 21 35 48\n3 3 2 35 60\n4 4 2 21 48\n5 5 2 21 35\n"
SPADE = "1 10 2 C D\n1 15 3 A B C\n2 15 1 A\n2 40 1 D\n"
LONG = "1,tea\n1,jam\n2,tea\n2,rye\n3,jam\n"
SHOP = [["jam", "tea"], ["rye", "tea"], ["jam"]]
TEAS = [["green tea", "jam"], ["green tea", "rye"], ["jam"]]
PADDED = [["jam", "tea"], ["rye", "tea"], ["jam", None]]
FLAGS = np.array([[1, 1, 0], [1, 0, 1], [0, 1, 0]])
NAMES = ["tea", "jam", "rye"]


def rows(data, format=None):
    return [event for (event,) in nested(read_transactions(data, format))]


def streamed(data, size, format=None):
    return [
        event for batch in read_batches(data, size, False, format) for (event,) in nested(batch)
    ]


@pytest.mark.parametrize(
    ("content", "itemsets"),
    [
        (
            BASKETS,
            {
                ("green tea",): 3,
                ("jam",): 3,
                ("rye bread",): 2,
                ("green tea", "jam"): 2,
                ("green tea", "rye bread"): 2,
            },
        ),
        (
            "green tea\trye bread\ngreen beans\trye bread\nblack tea\tjam\ngreen tea\tjam\n",
            {("green tea",): 2, ("jam",): 2, ("rye bread",): 2},
        ),
        (ONE_HOT, {("jam",): 4, ("tea",): 4, ("rye",): 2, ("jam", "tea"): 3, ("rye", "tea"): 2}),
        (QUEST, {(21,): 4, (35,): 4, (48,): 2, (21, 35): 3, (21, 48): 2}),
    ],
    ids=["baskets", "tabs", "one-hot", "quest"],
)
def test_every_miner_needs_no_flag(saved, tmp_path, content, itemsets):
    path = saved(content)
    assert as_dict(lvpsim.mine_bbs(path, 2)) == itemsets
    lvpsim.add_to_bbs(tmp_path / "index", path)
    assert as_dict(lvpsim.mine_bbs(tmp_path / "index", 2)) == itemsets
    (line,) = lvpsim.mine_stream(path, patterns="itemsets", top=9, size=1, batch=9, window=1)
    singles = {tuple(p["items"]): p["count"] for p in line["patterns"] if p["count"] > 1}
    assert singles == {items: count for items, count in itemsets.items() if len(items) == 1}
    format = None if content in (ONE_HOT, QUEST) else "baskets"
    for mine in (lvpsim.mine_spam, lvpsim.mine_kisp):
        assert as_dict(mine(path, 2, format=format)) == {(k,): n for k, n in itemsets.items()}


@pytest.mark.parametrize(
    "content",
    [
        *(f"green tea{s}jam\ngreen tea{s}rye\njam\n" for s in (",", ";", "\t", "|", ", ", " ; ")),
        '"green tea","jam"\r\n"green tea", "rye"\r\n"jam"',
        '"green tea" "jam"\n"green tea" rye\njam\n',
        '"green tea,jam"\n"green tea,rye"\njam\n',
        "green tea,jam,,\n,,,\n\n,green tea,,rye\njam,jam,,\n",
        "green tea,jam,NA\ngreen tea,rye,NA\njam,NA,NA\n",
        "sep=;\n# a shop, in May\ngreen tea;jam\n% more\ngreen tea;rye\njam\n",
        "Item 1,Item 2\ngreen tea,jam\ngreen tea,rye\njam,\n",
        "products\ngreen tea,jam\ngreen tea,rye\njam\n",
        "0,1\ngreen tea,jam\ngreen tea,rye\njam,\n",
        ",0,1\n0,green tea,jam\n1,green tea,rye\n2,jam,\n",
        "Item(s),Item 1,Item 2\n2,green tea,jam\n2,green tea,rye\n1,jam,\n",
        "T1,green tea,jam\nT2,green tea,rye\nT5,jam\n",
        'TID,Items\n7,"green tea,jam"\n3,"green tea, rye"\n5,jam\n',
        "1\tgreen tea,jam\n2\tgreen tea,rye\n3\tjam\n",
        "green tea\tjam\rgreen tea\xa0\trye\rjam".encode("utf-16"),
        "```csv\ngreen\xa0tea,jam\ngreen tea,rye\njam\n```\n",
        "\ufeffgreen tea,jam\n\ufeffgreen tea,rye\njam\n\x1a",
    ],
)
def test_baskets_as_they_are_saved(saved, content):
    for format in (None, "baskets"):
        assert rows(saved(content), format) == streamed(saved(content), 2, format) == TEAS


def test_odd_items_of_baskets(saved):
    assert rows(saved('"a,b","12"" pie",7\n007,7,3" nail\n')) == [
        ['12" pie', "7", "a,b"],
        ["007", '3" nail', "7"],
    ]
    assert rows(saved("#a,#b\n# c, d\n#a\n@e,f\n")) == [["#a", "#b"], ["#a"], ["@e", "f"]]
    assert rows(saved("1.0,2.0\n3.0,\n")) == [[1, 2], [3]]
    assert rows(saved("tid,item1,item2\n1,5,6\n2,5,\n")) == [[5, 6], [5]]
    assert rows(saved("rye bread\njam\nrye bread\njam,rye bread\n"))[0] == ["rye bread"]
    assert rows(saved("rye bread\njam\n"), "baskets") == [["rye bread"], ["jam"]]


def test_spellings(saved):
    assert rows(saved("caf\xe9,a\ncafe\u0301,A\n")) == [["a", "caf\xe9"], ["A", "caf\xe9"]]
    with pytest.warns(match="'JAM' and 'jam' count as different items"):
        assert rows(saved("jam,tea\nJAM\n")) == [["jam", "tea"], ["JAM"]]


def test_to_a_sequence_miner_cells_are_events_unless_it_is_told(saved):
    with pytest.warns(match="--format baskets makes each line one event"):
        assert nested(read_sequences(saved("b c,a\na\n"))) == [[["b c"], ["a"]], [["a"]]]
    assert nested(read_sequences(saved("b,a\na\n"), "plain")) == [[["b"], ["a"]], [["a"]]]
    assert nested(read_sequences(saved("b,a\na\n"), "baskets")) == [[["a", "b"]], [["a"]]]


@pytest.mark.parametrize("separator", [",", ";", "\t", " ", "|"])
@pytest.mark.parametrize(
    ("yes", "no"),
    [("1", "0"), ("True", "False"), ("TRUE", "FALSE"), ("t", "?"), ("1.0", "0.0"), ("Y", "N")],
)
@pytest.mark.parametrize(
    "ids", [[], ["", "0", "1", "2"], ["TID", "9", "4", "7"], ["who", "ann", "bo", "cy"]]
)
def test_one_hot_tables(saved, separator, yes, no, ids):
    table = [NAMES, *np.where(FLAGS, yes, no).tolist()]
    lines = [separator.join([*ids[i : i + 1], *row]) for i, row in enumerate(table)]
    for format in (None, "one-hot"):
        assert rows(saved("\n".join(lines)), format) == SHOP


@pytest.mark.parametrize(
    "content",
    [
        '"tea","jam","rye"\n"1",TRUE,TRUE,FALSE\n"2",TRUE,FALSE,TRUE\n"3",FALSE,TRUE,FALSE\n',
        "tea,jam,rye\nx,x,\nx,,x\n,x,\n",
        "tea\tjam\trye\n1\t1\n1\t\t1\n\t1\n",
        "tea,jam,rye,,\n1,1,0,,\n,,,,\n1,0,1,,\n0,1,0,,\n",
        "tea,jam,rye,\n1,1,0,0\n1,0,1,1\n0,1,0,2\n",
        "tea,jam,rye,order id\n1,1,0,A7\n1,0,1,B2\n0,1,0,C9\n",
        "# tea jam rye\n1.0e+00 1.0e+00 0.0e+00\n1 0 1\n0 1 0\n",
        "@relation r\n@attribute tea {t}\n@attribute 'jam' {t}\n@attribute rye {f,t}\n@data\n"
        "t,t,f\nt,?,t\n?,t,f\n",
        '"tea,jam,rye"\n"1,1,0"\n"1,0,1"\n"0,1,0"\n',
    ],
)
def test_one_hot_tables_of_other_tools(saved, content):
    assert rows(saved(content)) == streamed(saved(content), 1) == SHOP


def test_one_hot_names_and_empty_rows(saved):
    assert rows(saved("0,1,2\n1,1,0\n0,0,0\n0,0,1\n")) == [[0, 1], [], [2]]
    assert rows(saved(",70,9\n0,1,1\n1,0,0\n2,1,0\n")) == [[9, 70], [], [70]]
    assert rows(saved("x,y\n1,1\n0,1\n")) == [["x", "y"], ["y"]]
    assert rows(saved("a,b\nx,x\n,\n,x\n")) == [["a", "b"], [], ["b"]]
    assert rows(saved('"a, b",c d\n1,0\n0,1\n')) == [["a, b"], ["c d"]]


@pytest.mark.parametrize(
    "content",
    [
        SPADE,
        SPADE.replace(" ", "\t"),
        SPADE.replace(" ", "    "),
        "sequenceID,eventID,SIZE,items\n" + SPADE.replace(" ", ","),
        '1,10,2,"C D"\n1,15,3,"A B C"\n2,15,1,A\n2,40,1,D\n',
        "1;10;2;C;D;\n1;15;3;A;B;C\n2;15;1;A;;\n2;40;1;D;;\n",
        "s1 10 2 C D\ns1 15 3 A B C\ns2 15 1 A\ns2 40 1 D\n",
    ],
)
def test_spade_lines(saved, content):
    path = saved(content)
    assert nested(read_sequences(path)) == [[["C", "D"], ["A", "B", "C"]], [["A"], ["D"]]]
    assert rows(path) == streamed(path, 3) == [["C", "D"], ["A", "B", "C"], ["A"], ["D"]]
    near = as_dict(lvpsim.mine_spam(path, 1, max_gap=5))  # event ids are times, as in cSPADE
    assert (("D",), ("A",)) in near
    assert (("A",), ("D",)) not in near


def test_long_tables(saved):
    swapped = "item_id;trans_id\ntea;a\njam;a\ntea;b\nrye;b\njam;c\n"
    for content, format in ((LONG, "long"), ("Order No,Product\n" + LONG, None), (swapped, None)):
        assert rows(saved(content), format) == streamed(saved(content), 2, format) == SHOP
    unsorted = saved("tid item\n8 5\n3 6\n8 7\n")
    assert rows(unsorted) == [[5, 7], [6]]
    with pytest.raises(InputError, match="line 4: its transaction began earlier"):
        streamed(unsorted, 2)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("Sales by day\n" + ONE_HOT, ONE_HOT),
        ("Report 2024,,,\n,,,\n" + ONE_HOT, ONE_HOT),
        ("Made by the generator\n" + QUEST, QUEST),
        ("Our shop\n\n" + BASKETS, BASKETS),
        ("Exported: May\n" + BASKETS, BASKETS),
    ],
)
def test_titles(saved, content, expected):
    with pytest.warns(match="line 1 is taken for a title"):
        found = rows(saved(content))
    assert found == rows(saved(expected))


@pytest.mark.parametrize(
    ("content", "cause", "format", "first"),
    [
        ("1,1,0\n0,0,1\n", "one-hot table without names", "one-hot", [0, 1]),
        ("True False True\nFalse False True\n", "one-hot table without", "one-hot", [0, 2]),
        ("0,1,0,1\n1,0,0,1\n2,1,1,0\n", "one-hot table without", "one-hot", [0, 2]),
        ("tea,jam\n2,0\n1,3\n", "table of counts", "one-hot", ["tea"]),
        ("id tea jam\n5 2 0\n6 0 0\n7 1 3\n", "table of counts", "one-hot", ["tea"]),
        ("2 0 0\n0 3 1\n0 0 4\n1 0 0\n", "table of counts", "one-hot", [0]),
        ("1 1 2 21 35\n2 2 1 21\n", "as for SPADE", "spade", [21, 35]),
        (LONG, "long table", "long", ["jam", "tea"]),
        ("t1 a\nt2 a\nt2 b\n", "long table", "long", ["a"]),
        ("1 21\n1 35\n2 21\n2 48\n3 35\n", "long table", "long", [21, 35]),
        ("al,tea\nal,jam\nbo,tea\nbo,rye\ncy,jam\n", "long table", "long", ["jam", "tea"]),
        ("Member,Date,Item\n7,1-2,tea\n9,1-3,jam\n", "further col", "baskets", ["1-2", "tea"]),
        ("1,tea,2\n1,jam,1\n2,tea,5\n", "further columns", "baskets", ["1", "2", "tea"]),
        ("7(0.9) 8(0.2)\n7(0.6)\n", "items with probabilities", "fimi", ["7(0.9)", "8(0.2)"]),
        ("a:0.5,b:1\na:0.1\n", "items with probabilities", "baskets", ["a:0.5", "b:1"]),
        ("7:3 8:1\n7:2\n", "items with quantities", "fimi", ["7:3", "8:1"]),
        ("1[5] -1 2[3] -1 -2\n", "items with quantities", "spmf", ["1[5]"]),
        ("a b\tc\na\tb\n", "items with blanks in them", "fimi", ["a", "b", "c"]),
        ("a;b,c\nb,c;d\n", "semicolons, with commas in them", "baskets", ["a", "b,c"]),
        ("1 21\n1 35\n1 48\n2 21\n2 35\n", "long table", "long", [21, 35, 48]),
        ("green tea jam\n1 0\n1 1\n", "one-hot table without", "one-hot", [0]),
        ("a,b\nsi,non\nsi,si\n", "attributes", "baskets", ["a", "b"]),
        ("a,b\na,\n,b\n", "repeat their column's name", "baskets", ["a", "b"]),
        ("T1:a,b\nT2:a\n", "after an id and a colon", "baskets", ["T1:a", "b"]),
        ("5\t1 2\n6\t2\n7\t1\n", "an id, a tab and items", "fimi", [1, 2, 5]),
        ("1 2\t5\n2 3\t6\n1\t7\n", "items, a tab and a time", "fimi", [1, 2, 5]),
        ("9,1-2,a b\n3,1-3,c\n7,2-3,c\n5,2-3,d\n", "attributes", "baskets", ["1-2", "9", "a b"]),
        ("[a, b]\n[b]\n", "lists in brackets", "baskets", ["[a", "b]"]),
        ("hue,size\n" + "red,big\nblue,big\n" * 3, "attributes", "baskets", ["hue", "size"]),
        ("2 5 7\n1 9\n3 4 5 9\n" * 2, "the number of its items", "fimi", [2, 5, 7]),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(saved, content, cause, format, first):
    with pytest.raises(InputError, match=f"data: it could be .*{cause}") as refusal:
        rows(saved(content))
    assert f"--format {format}" in str(refusal.value)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*taken for a title")
        assert rows(saved(content), format)[0] == first


@pytest.mark.parametrize(
    ("content", "format", "cause"),
    [
        ("3 5 1:30:1 3 5\n3:5:5\n", None, "line 1: its items have utilities"),
        ("1[1] 2[4] -1 3[10] -1 -2 SUtility:15\n", None, "line 1: its items have utilities"),
        (ONE_HOT + "1,l,0,0\n", None, "line 7: 'l' in column 'jam'"),
        (ONE_HOT + "1,0\n", None, "line 7: it has fewer than 4 cells"),
        (ONE_HOT + "1,0,0,0,1\n", None, "line 7: it has more than 4 cells"),
        ("a,b,c,kind\n1,0,0,low\n0,1,1,high\n", None, "line 2: 'low' in column 'kind'"),
        ("a,b\n1,0,1\n0,1,1\n", None, "line 2: it has more than 2 cells"),
        ("a,b,a\n1,0,0\n0,1,1\n", None, "line 1: 2 columns have the name 'a'"),
        ("a,,c\n1,0,0\n0,1,1\n", None, "line 1: column 2 has no name"),
        ("a,b\n" + "1,0\n" * 3000 + "2,0\n", None, "line 3,002: .*--format one-hot takes any"),
        ("a,b\n1,-3\n", "one-hot", "line 2: '-3' in column 'b'"),
        (QUEST + "6 6 3 21\n", None, "line 6 has a wrong size"),
        (QUEST + "6 6 3 21\n", "spade", "line 6: its third number is not"),
        (QUEST + "6 6\n", "spade", "line 6: it does not start with"),
        (QUEST + "6 x 1 2\n", "spade", "line 6: 'x' is not an event id"),
        (QUEST + "6 6 1 y\n", "spade", "line 6: 'y' is not an item"),
        (QUEST + "5 5 1 2\n", "spade", "line 6: the event ids of a sequence must rise"),
        (QUEST + "2 9 1 2\n", "spade", "line 6: its sequence began earlier"),
        (LONG + "4,a,b\n", "long", "line 6: a long table has two cells"),
        ('a,b\nc,"d\ne",f\n', "baskets", "line 2: a cell that starts with a quote"),
        ('a,b\nc,"d"e\n', "baskets", "line 2: a cell that starts with a quote"),
        ("a,b\n#N/A,c\n", "baskets", "line 2: #N/A is a spreadsheet's error"),
        ("a;b\nc;#WERT!\n", "baskets", "line 2: #WERT! is a spreadsheet's error"),
        pytest.param("a,b\n" * 2500 + "#N/A\n", "baskets", "line 2,501: #N/A", id="late error"),
        (b"a,b\nc,caf\xe9\n", "baskets", "line 2: not UTF-8"),
        ("# nothing\n", "baskets", "no data"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_faults_are_named(saved, content, format, cause):
    with pytest.raises(InputError, match=cause):
        read_sequences(saved(content), format)


@pytest.mark.parametrize(
    "content",
    [
        "1 2 3 4 5 6\n",
        "0 1 2 5 7\n1 2 3 4 5 6\n2 3 4 5 6 7 8\n",
        "1 2 1 3\n",
        "1 2\n1 3\n1 4\n2 3\n2 4\n3 4\n",
        "1 3\n1 4\n2 3\n2 4\n",
        "1 2\n" * 20 + "2 3\n" * 20 + "3 4\n" * 20,
        "0 1\n0 1\n0\n",
        "0 1\n" * 20,
        "1 1\n1 1\n",
        "1\n0\n1\n",
        "1 5 7\n2 5\n3 7 9\n",
        "a b\nx y\ny x\n",
        "t f\nn y t\n",
        "I1 I2 I5\nI2 I4\nI2 I3\n",
        "I1\tI2\nI2\tI4\nI1\tI3\n",
        "T1 a b\nT2 a\nT3 b c\n",
        "user item\nuser order\n",
        "item user\nmilk tea\n",
        "e y\nf d\nx x\n",
        "a[1] b\nf(2) c d\n12:30 e\n",
        "well, he said\nit is late\nso we go\n",
        'he said "no" to it\nit is late\nso we go\nand so on\nto bed\n',
    ],
)
def test_ordinary_lines_raise_no_alarm(saved, content):
    lines = [line.split() for line in content.splitlines()]
    kind = int if content[0].isdigit() else str
    assert rows(saved(content)) == [sorted(set(map(kind, line))) for line in lines]


def test_limits(saved, monkeypatch):
    monkeypatch.setattr(formats, "MAX_ITEMS", 10)
    for content, format in ((BASKETS, None), (ONE_HOT, None), (QUEST, None), (LONG * 2, "long")):
        with pytest.raises(InputError, match="over the limit of 10 items"):
            rows(saved(content), format)
    monkeypatch.setattr(text, "LONGEST", 20)
    with pytest.raises(InputError, match="line 2: over 20 characters"):
        monkeypatch.setattr(text, "_BLOCK", 8)
        rows(saved(BASKETS))
    monkeypatch.undo()
    with pytest.raises(InputError, match="line 1: a table's row may have"):
        rows(saved("a" * sample.LONGEST_ROW + ",b\n1,0\n"), "one-hot")


def test_a_pattern_file_reads_back(tmp_path):
    items = ["green tea", '"a', 'b"', "-1", "#SUP:", "x\ny", "\u2028", "", "c\\ d", "pé"]
    lvpsim.mine_spam([[[item]] for item in items], 1, tmp_path / "out")
    lines = (tmp_path / "out").read_text().splitlines()
    assert '"green tea" -1 #SUP: 1' in lines
    assert "pé -1 #SUP: 1" in lines
    tokens = [re.findall(r'"(?:[^"\\]|\\.)*"|\S+', line) for line in lines]
    assert all(own[1:] == ["-1", "#SUP:", "1"] for own in tokens)
    assert {json.loads(t) if t[0] == '"' else t for t, *_ in tokens} == set(items)


def test_events_of_words(saved):
    assert nested(read_sequences(saved("a b|1\nc|2\n"))) == [[["a", "b"], ["c"]]]


def test_quoted_items_between_markers(saved):
    assert nested(read_sequences(saved('"a b" c -1 d -1 -2\n'))) == [[["a b", "c"], ["d"]]]


@pytest.mark.parametrize(
    "frame",
    [
        *(
            pd.DataFrame(FLAGS, columns=NAMES).astype(kind)
            for kind in (bool, int, float, "boolean")
        ),
        pd.DataFrame(np.where(FLAGS, 1, np.nan), columns=NAMES),
        pd.DataFrame(np.where(FLAGS, "t", "?"), columns=NAMES),
        pd.DataFrame(FLAGS, columns=NAMES).assign(order_id=[7, 8, 9]),
        pd.DataFrame(PADDED),
        pd.DataFrame(PADDED, columns=["item1", "item2"]).assign(tid=["a", "b", "c"]),
        pd.DataFrame({"item": ["tea", "tea", "jam", "jam", "rye"], "tid": [4, 2, 4, 3, 2]}),
    ],
)
def test_data_frames(frame):
    assert rows(frame) == SHOP
    lines = lvpsim.mine_stream(frame, patterns="itemsets", top=1, size=2, batch=1, window=1)
    assert [[p["items"] for p in line["patterns"]] for line in lines] == [SHOP[:1], SHOP[1:2], []]


def test_frames_and_arrays_of_numbers():
    assert rows(pd.DataFrame({"a": [1, 0], "b": [1, 1]})) == [["a", "b"], ["b"]]
    assert rows(pd.DataFrame([[5, 7], [9, None]])) == [[5, 7], [9]]
    assert rows(np.array([["a", "b"], ["c", ""]])) == [["a", "b"], ["c"]]
    assert rows(np.array([[0, 1], [0, 1]])) == [[0, 1], [0, 1]]
    assert rows(sparse.csr_matrix(FLAGS * 3)) == [[0, 1], [0, 2], [1]]
    assert nested(read_sequences(pd.DataFrame([[7, 5], [9, None]]))) == [[[7], [5]], [[9]]]
    assert nested(read_sequences(pd.DataFrame(FLAGS, columns=NAMES))) == [[row] for row in SHOP]


@pytest.mark.parametrize(
    ("data", "format", "first"),
    [
        (pd.DataFrame({"tea": [2, 1], "jam": [0, 3]}), "one-hot", ["tea"]),
        (pd.DataFrame({"a": [2, 4], "b": [5, 3]}), "baskets", [2, 5]),
        (pd.DataFrame([[2, 0, 0], [0, 3, 1]]), "one-hot", [0]),
        (pd.DataFrame([[1, "a"], [1, "b"], [2, "a"]]), "long", ["a", "b"]),
        (FLAGS, "one-hot", [0, 1]),
        (FLAGS[:, 1:], "one-hot", [0]),
        (np.tile(FLAGS, (2, 1)) * 4, "one-hot", [0, 1]),
        (np.array([[1, 21], [1, 35], [2, 21], [2, 48], [3, 35]]), "long", [21, 35]),
        ([[i & 1, i >> 1 & 1, i >> 2] for i in range(7, -1, -1)], "one-hot", [0, 1, 2]),
    ],
)
def test_a_doubt_from_python_names_the_argument(data, format, first):
    with pytest.raises(InputError, match=f'could be .*format="{format}"'):
        lvpsim.mine_bbs(data, 1)
    with pytest.raises(InputError, match="could be"):
        list(lvpsim.mine_stream(data, patterns="itemsets", top=1, size=1, batch=1, window=1))
    assert rows(data, format)[0] == first


@pytest.mark.parametrize(
    ("data", "format", "cause"),
    [
        (pd.DataFrame({"a": [1, -1]}), "one-hot", "column 'a'"),
        (pd.DataFrame({"a": ["low"]}), "one-hot", "column 'a'"),
        (pd.DataFrame([[1, 0]], columns=["a", "a"]), None, "2 columns have the name"),
        (pd.DataFrame({"tid": [1, 1], "item": ["a", "b"], "n": [2, 3]}), None, "long table"),
        (pd.DataFrame({"tid": [1, 2], "item": ["a", None]}), None, "row 1 has no 'item'"),
        ([[1, 2], [3]], "one-hot", "same length"),
        (FLAGS, "long", "two columns"),
    ],
)
def test_faults_from_python(data, format, cause):
    with pytest.raises(InputError, match=cause):
        rows(data, format)
