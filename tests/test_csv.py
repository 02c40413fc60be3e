import pytest
from helpers import column, pairs_of

from lvpsim import InputError, info, mine_lvp, simulate
from lvpsim.trace import delimited

CLEAN = "pc,value\n0x10,7\n32,0xFFFFFFFFFFFFFFFF\n"
PAIRS = [(16, 7), (32, 2**64 - 1)]


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CLEAN.replace(",", s).encode() for s in (";", "\t", "|", " ", "   ", " , ", ", ")),
        *(CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", "\n\n", "\n,\n", ",\n")),
        CLEAN.upper().encode(),
        CLEAN.strip().encode(),
        ("Trace of pc and value, café\n\n" + CLEAN).encode("cp1252"),
        b"sep=;\n" + CLEAN.replace(",", ";").encode(),
        b"# " + CLEAN.encode() + b"# the end\n",
        b'"pc","value"\n"16","7"\n"32","-1"\n',
        b"pc,value\n16,7.0\npc,value\n32,18446744073709551615\n",
        b',value,note,pc\n0,7,"a, ""b""\nc",16\n1,-1,,32\n',
        b'pc,value,note\n16,7,5" disk\n32,-1,\n',
    ],
)
def test_files_as_people_save_them(tmp_path, data):
    (tmp_path / "t").write_bytes(data)
    assert pairs_of(tmp_path / "t") == PAIRS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pc,value\n1,2\n\n1,1.84467E+19\n", "line 4: value '1.84467E.19' was rounded"),
        ("pc,value\n1,1,234\n", "line 2: 3 cells"),
        ('pc,value\n1,"1,234"\n', "line 2: value '1,234' is not a whole number"),
        ("pc;value\n1;1.000\n", "line 2: value '1.000' is not"),
        ("pc,value\n40ab,1\n", "line 2: pc '40ab' is not a whole number in decimal or 0x hex"),
        ("pc,value\n1,18446744073709551616\n", "line 2: .* out of range"),
        ("pc,value\n1,0x10000000000000000\n", "line 2: .* out of range"),
        ("pc,value,word\n1,1,256\n", "line 2: word '256' is out of range"),
        ("pc,value\n1,\n", "line 2: value ''"),
        ("pc,value\n1\n", "line 2: 1 cells"),
        ('pc,value,note\n1,2,"a\n3,4,b\n', "line 2: a quote is never closed"),
        ("pc,value,Value\n1,2,3\n", "two columns are named value"),
        ("1,2\n3,4\n", "line 1: numbers come before any header"),
        ("a,b\nc,d\n", "no header"),
    ],
)
def test_faults_are_named_by_line(tmp_path, text, cause):
    (tmp_path / "t").write_text(text)
    with pytest.raises(InputError, match=cause):
        info(tmp_path / "t")


def test_blocks_may_end_anywhere(tmp_path, monkeypatch):
    rows = "".join(f'{i},{i * i},"x\ny"\n' if i % 7 == 0 else f"{i},{i * i},0\n" for i in range(90))
    (tmp_path / "t").write_text("pc,value,note\n" + rows)
    for size in range(1, 40):
        monkeypatch.setattr(delimited, "_BLOCK", size)
        assert pairs_of(tmp_path / "t") == [(i, i * i) for i in range(90)]


def test_a_trace_without_values_is_described_but_not_studied(tmp_path):
    (tmp_path / "t").write_text("pc,address\n4,0x100\n")
    assert (info(tmp_path / "t")["loads"], info(tmp_path / "t")["values"]) == (1, 0)
    assert column(tmp_path / "t", "load.address") == [256]
    with pytest.raises(InputError, match="no load values"):
        simulate(tmp_path / "t")
    with pytest.raises(InputError, match="no load values"):
        mine_lvp(tmp_path / "t", None, 1, 1)


def counts_of(tmp_path, text):
    (tmp_path / "t").write_text(text)
    found = info(tmp_path / "t")
    return found["loads"], found["values"], found["stores"]


@pytest.mark.parametrize(
    ("name", "load", "store"),
    [
        ("type", "R", "W"),
        ("op", "load", "store"),
        ("R/W", "r", "w"),
        ("Access Type", '"READ"', '"WRITE"'),
        ("kind", "LD", "ST"),
        ("opcode", "lw", "sw"),
        ("is_write", "0", "1"),
        ("isStore", "False", "True"),
        ("store", "0.0", "1.0"),
        ("is_load", "yes", "no"),
        ("is_load,is_store", "1,0", "0,1"),
        ("what", "L", "S"),
    ],
)
@pytest.mark.parametrize("stored", ["9", ""])
def test_stores_are_not_loads(tmp_path, name, load, store, stored):
    text = f"pc,{name},address,value\n4,{load},64,7\n8,{store},72,{stored}\n4,{load},80,8\n"
    assert counts_of(tmp_path, text) == (2, 2, 1)
    assert pairs_of(tmp_path / "t") == [(4, 7), (4, 8)]
    assert ("store.value" in info(tmp_path / "t")["columns"]) == bool(stored)


def test_threads_are_merged_with_a_warning(tmp_path):
    assert counts_of(tmp_path, "tid,pc,value\n5,4,7\n5,8,9\n") == (2, 2, 0)
    with pytest.warns(match="'thread_id' is ignored, so its threads are read as one"):
        assert counts_of(tmp_path, "Thread_ID,pc,value\n5,4,7\n6,8,9\n") == (2, 2, 0)


def test_a_column_that_names_no_kinds_is_ignored(tmp_path):
    with pytest.warns(match="'type' names no loads or stores"):
        assert counts_of(tmp_path, "pc,type,value\n4,int,7\n8,pointer,9\n") == (2, 2, 0)
    assert counts_of(tmp_path, "load,pc,value,size\n7,4,7,big\n9,8,9,\n") == (2, 2, 0)
    assert counts_of(tmp_path, f"pc,address,data\n4,64,{'ab' * 64}\n") == (1, 0, 0)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("ip,addr,data", {"pc", "address", "value"}),
        ("Program Counter,Memory Address,cycle", {"pc", "address"}),
        ("time,vaddr,paddr", {"address"}),
        ("address,value,note", {"address", "value"}),
        ("PC (hex),tick,val", {"pc", "value"}),
    ],
)
def test_usual_names(tmp_path, header, columns):
    (tmp_path / "t").write_text(f"Address\n{header}\n0x10,0x20,0x30\n")
    assert set(info(tmp_path / "t")["columns"]) == {f"load.{name}" for name in {*columns, "word"}}
    assert "address" not in columns or column(tmp_path / "t", "load.address") in ([16], [32])


@pytest.mark.parametrize(
    "cell",
    [
        "#DIV/0!",
        "#N/A",
        "#NAME?",
        "#WERT!",
        "#¡REF!",
        "#NV",
        "#\u041d/\u0414",
        "########",
        "Err:502",
    ],
)
def test_a_spreadsheet_s_error_is_no_comment(tmp_path, cell):
    with pytest.raises(InputError, match="line 3: pc"):
        counts_of(tmp_path, f"pc,value\n1,2\n{cell},3\n")
    assert counts_of(tmp_path, f"note,pc,value\n{cell},1,2\n#1,2,3\n# a,b\n####\n") == (1, 1, 0)


@pytest.mark.parametrize(
    ("text", "pairs"),
    [
        ("pc,value\n40ab,1f\n40ac,ff\n", [(0x40AB, 31), (0x40AC, 255)]),
        ("pc,value\n40ab,0x10\n40ac,10\n", [(0x40AB, 16), (0x40AC, 10)]),
        ("pc,value\n40ab,00000010\n40ac,00000020\n", [(0x40AB, 16), (0x40AC, 32)]),
        ("pc_hex,value\n400120,10\n", [(0x400120, 10)]),
        ("pc,value\n007,00\n", [(7, 0)]),
    ],
)
def test_hex_with_no_prefix_is_read_where_it_is_sure(tmp_path, text, pairs):
    (tmp_path / "t").write_text(text)
    assert pairs_of(tmp_path / "t") == pairs


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pc,value\n00400120,16\n", "line 2: .* may be hex.*--columns pc:hex,value:hex"),
        ("pc,value\n" + "".join(f"{i:016},{i:016}\n" for i in range(40)), "may be hex"),
        ("pc,value\n40ab,1f\n#REF!,1f\n40ac,2f\n", "line 3: pc '#REF!' is not a number in hex"),
        ("pc,value\n40ab,10\n40ac,20\n", "value column could be hex or decimal"),
        ("pc,value\n0000000000400120,10\n", "value column could be hex or decimal"),
        ("pc,rw,value\n4,0,7\n4,1,8\n", "name it is_write or is_read.*--columns pc,is_write,value"),
        ("pc,op,value\n4,R,7\n4,X,8\n", "line 3: kind 'X' is not a load or a store"),
        ("pc,op,value\n4,R,7\n4,,8\n", "line 3: kind ''"),
        ("pc,op,value\n4,W,7\n4,R,\n", "line 3: value ''"),
        ("pc,is_write,value\n4,0,7\n4,2,8\n", "line 3: is_write '2' is not true or false"),
    ],
)
def test_what_is_in_doubt_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        counts_of(tmp_path, text)
