"""Damaged files give a result or an InputError, and small files cannot fill the memory.

For a longer run with bounds checks, in a cache of its own:
LVPSIM_FUZZ=50 NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(mktemp -d) pytest tests/test_fuzz.py
"""

import copy
import json
import os
import random
import re
import struct
import tracemalloc
import zlib
from contextlib import suppress

import numpy as np
import pytest
from helpers import DATA, pairs_of
from test_address_traces import SAMPLES, whole
from test_kisp import SMALL
from test_text_traces import CASES, READ_CASES, VIEW, X86_LOG, everything
from test_trace_formats import COMPRESSORS, PAIRS, program

import lvpsim
from lvpsim import InputError
from lvpsim.cli import printing
from lvpsim.mining import archive, clean, formats, records
from lvpsim.trace import delimited, keys, lvt, prefetch_list, streams
from lvpsim.trace.reader import Trace
from lvpsim.trace.schema import Chunk

pytestmark = pytest.mark.filterwarnings("ignore")

ROUNDS = 15 * int(os.environ.get("LVPSIM_FUZZ", 1))
PIECES = [
    *(bytes([byte]) for byte in b'\0\1\xff\x80\n\r\t ,;|"#@<>-.019afx\x1a'),
    *(
        b"-1",
        b"-2",
        b"0x",
        b"9" * 20,
        b"f" * 17,
        b"\xff" * 8,
        bytes(8),
        b"\xef\xbb\xbf",
        b"\xff\xfe",
    ),
    *("²".encode(), "٣".encode(), "\u2028".encode(), b"@ITEM=", b"<1>"),
]
ODD = [None, True, -1, 0, 1, 2, 3, 255, 2**31, 2**63, 10**30, 0.5, 1e999, "", "x", [], [0], {}]
TRACES = [
    *((format, data) for format, data, _ in SAMPLES),
    ("csv", b'pc,value,word\n0x10,7,0\n"16",-8,1\n' + b"0x14,18446744073709551615,0\n" * 3),
    *((format, (CASES / name).read_bytes()) for name, format, _ in READ_CASES),
    ("gem5-exec", X86_LOG.encode()),
    ("drmemtrace-view", VIEW.format(a="W0.T7", b="T8", again="ifetch").encode()),
    ("pinatrace", b"0x40a000: R 0x10  4 0x7\n0x40a004: W (nil) 16 0x" + b"1f" * 16 + b"\n"),
    ("ramulator", b"0x7ff0 R\n0x7ff8 W\n"),
    ("cornell", struct.pack("<41I", 5, *np.ravel(PAIRS[:20]))),
    ("cornell64", struct.pack("<41Q", 5, *np.ravel(PAIRS[:20]))),
    ("cvp1", program(False, 9)),
    ("cbp2025", program(True, 9)),
]
DATABASES = [
    ("spmf", b"1 2 -1 3 -1 -2\n4 -1 1 -1 -2\n3 -1 -2\n"),
    ("spmf", b"@ITEM=1=tea\n<0> 1 2 -1 <4> 3 -1 -2\n<1> 4 -1 -2\n1 -1 -2\n"),
    ("plain", b"a b c\nb c\nd\n"),
    ("fimi", b"1 2 3\n2 3\n10 4\n"),
    ("events", b"1 2|1\n3|2\n1|7\n"),
    ("spam-ascii", b"1 1 5\n1 1 6\n1 2 5\n2 1 7\n"),
    ("spam-binary", struct.pack("<13i", 1, 1, 2, 5, 6, 1, 2, 1, 5, 2, 1, 1, 7)),
]


def rounds():
    return map(random.Random, range(ROUNDS))


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        new = rng.choice([*[rng.choice(PIECES)] * 3, rng.randbytes(1), data[other:][:40], b""])
        data = data[:at] + new + data[at + rng.choice([0, 1, len(new), len(new), other]) :]
    return data


def changed(tree, rng):
    """JSON with one part left out or replaced."""
    tree, places = copy.deepcopy(tree), []

    def visit(node):
        if isinstance(node, dict | list):
            for key in node if isinstance(node, dict) else range(min(len(node), 4)):
                places.append((node, key))
                visit(node[key])

    visit(tree)
    (node, key), (source, name) = rng.choice(places), rng.choice(places)
    near = [node[key] - 1, node[key] + 1, node[key] * 2] * 4 if type(node[key]) is int else []
    node[key] = rng.choice([*ODD, *near, *[copy.deepcopy(source[name])] * 4])
    if rng.random() < 0.1:
        del node[key]
    return tree


def disturbed(arrays, rng):
    """Arrays, of which one has a wrong number or length, or is missing."""
    name = rng.choice(sorted(arrays))
    array, how = arrays[name].copy(), rng.random()
    if how < 0.1:
        return {key: other for key, other in arrays.items() if key != name}
    if how < 0.25:
        array = array[: rng.randrange(len(array) + 1)]
    for _ in range(rng.choice([1, 3, 50]) if how >= 0.25 and array.size else 0):
        number = rng.choice([0, 1, 2, 3, 8, 12, 32, 64, 65, 255, -1, rng.randrange(2000)])
        array.flat[rng.randrange(array.size)] = np.array(number).astype(array.dtype)
    return arrays | {name: array}


def outcome(function, *arguments, **options):
    """The result, or None if the input was refused."""
    with suppress(InputError):
        return function(*arguments, **options)


@pytest.mark.parametrize(("format", "data"), TRACES, ids=[format for format, _ in TRACES])
def test_traces(tmp_path, format, data):
    path = tmp_path / "t"
    for rng in rounds():
        path.write_bytes(damaged(data, rng))
        outcome(lvpsim.info, path)
        if columns := outcome(whole, path, format):
            lvpsim.convert(path, tmp_path / "t.lvt", format=format)
            assert whole(tmp_path / "t.lvt") == columns


@pytest.mark.parametrize("compression", COMPRESSORS)
def test_damaged_compression_is_never_misread(tmp_path, compression):
    packed = COMPRESSORS[compression](struct.pack("<401I", 5, *np.ravel(PAIRS[:200])))
    for rng in rounds():
        (tmp_path / "t").write_bytes(packed[:10] + damaged(packed[10:], rng))
        assert outcome(pairs_of, tmp_path / "t", "cornell") in (None, PAIRS[:200])


def test_the_quick_csv_parser_agrees_with_the_careful_one(tmp_path, monkeypatch):
    for rng in rounds():
        (tmp_path / "t").write_bytes(b"pc,value\n" + damaged(b"0x1f,7\n20,0xabc\n" * 2, rng))
        quick = outcome(pairs_of, tmp_path / "t", "csv")
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "_parse_clean", lambda *_: -1)
            assert outcome(pairs_of, tmp_path / "t", "csv") == quick


@pytest.mark.parametrize(
    ("data", "columns"),
    [
        (b'op,addr,note,data\nR,0x1f,"a,""b",-7\n"W", 20 ,c,\nread,007,,1.0\n# x\n', None),
        (b"is_write;pc;value;word\n0;40ab;1f;0\nTrue;40ac;ff;255\n", None),
        (b"0x40: r 0x7ff0,8 x\n0x44:\tw 4096,4 y\n" * 2, "pc,kind,address,size"),
        (b"3\t\t16\tx\n4\ta b\t32\n" * 2, "gap,-,address"),
    ],
)
def test_the_two_parsers_agree_on_every_kind_of_cell(tmp_path, monkeypatch, data, columns):
    for seed in range(10 * ROUNDS):
        (tmp_path / "t").write_bytes(damaged(data, random.Random(seed)) if seed else data)
        quick = outcome(everything, tmp_path / "t", format="csv", columns=columns)
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "_parse_clean", lambda *_: -1)
            assert outcome(everything, tmp_path / "t", format="csv", columns=columns) == quick
        assert quick or seed


def test_quoted_line_ends_do_not_depend_on_where_blocks_end(tmp_path, monkeypatch):
    for rng in rounds():
        rows = b'1,2,"a\n3,4,b"\n5,6,"""\n"\n7,8,c\n' * 2
        (tmp_path / "t").write_bytes(b"pc,value,note\n" + damaged(rows, rng))
        at_once = outcome(pairs_of, tmp_path / "t", "csv")
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "_BLOCK", rng.randint(1, 9))
            assert outcome(pairs_of, tmp_path / "t", "csv") == at_once


def test_prefetch_lists_agree_with_a_pattern(tmp_path):
    gap = rb'[ \t,;|"\x1a]'
    line = re.compile(
        rb"%s*(\d+)(?:\.0)?%s+(?:0x)?([0-9a-f]+)(?:%s+(?:#.*)?)?" % (gap, gap, gap), re.I
    )
    for rng in rounds():
        data = damaged(b"574 28e837c88b00\n540 0x8ad3301bfec0\n636 c0\n", rng)
        (tmp_path / "p").write_bytes(data)
        if found := outcome(prefetch_list.read, tmp_path / "p"):
            matches = map(line.fullmatch, data.replace(b"\xef\xbb\xbf", b"").splitlines())
            pairs = [(int(match[1]), int(match[2], 16)) for match in matches if match]
            assert set(zip(*(part.tolist() for part in found), strict=True)) <= set(pairs)
            assert set(found[0].tolist()) == {id for id, _ in pairs} - {0}


def use_trace(path):
    if found := outcome(lvpsim.info, path):
        printing.info(found)
    for to in ("lvt", "csv", "cornell64"):
        outcome(lvpsim.convert, path, path.with_name("out"), to=to)
    outcome(lvpsim.hot_loads, path)
    for options in (
        {"predictor": "last-value", "warmup": "50%"},
        {"caches": "1K:2"},
        {"prefetcher": "next-line", "warmup": 10},
        {"core": "modern"},
        {"predictor": "perfect", "core": "cvp1", "eligible": "all"},
    ):
        outcome(lvpsim.simulate, path, **options)


@pytest.fixture(params=["v1.lvt", "v1.addresses.lvt", "v2.recording.lvt"])
def stored(request):
    return DATA / request.param


def test_lvt_columns_from_a_faulty_writer(tmp_path, stored):
    trace = Trace(stored)
    (chunk,) = trace.chunks(trace.columns)
    for rng in rounds():
        columns = disturbed(chunk.columns, rng)
        if (
            "instruction.site" in columns
        ):  # the writer takes memory for each number up to the highest
            columns["instruction.site"] = columns["instruction.site"] & 0xFFFF
        if len(lengths := {(name.split(".")[0], len(c)) for name, c in columns.items()}) > len(
            dict(lengths)
        ):
            shortest = dict(sorted(lengths, reverse=True))
            columns = {name: c[: shortest[name.split(".")[0]]] for name, c in columns.items()}
        with suppress(IndexError), open(tmp_path / "t", "wb") as file:
            lvt.write(file, columns, [Chunk(chunk.counts, columns)], {})
        use_trace(tmp_path / "t")


def test_lvt_headers_from_a_faulty_writer(tmp_path, stored):
    frames = list(lvt._frames(stored))
    for rng in rounds():
        data, crc, chosen = lvt.MAGIC, 0, rng.choice([0, 1, 1, 1, 2, 2])
        for i, (header, payload) in enumerate(frames):
            text = json.dumps(changed(header, rng) if i == chosen else header).encode()
            for part in (struct.pack("<II", len(text), len(payload)), text + payload):
                crc = zlib.crc32(part, crc)
                data += part + struct.pack("<I", crc)
        (tmp_path / "t").write_bytes(data)
        use_trace(tmp_path / "t")


def contents(path, format):
    database = formats.read_sequences(path, format)
    return database.fingerprint(), database.names


@pytest.mark.parametrize(("format", "data"), DATABASES, ids=[format for format, _ in DATABASES])
def test_databases(tmp_path, monkeypatch, format, data):
    path = tmp_path / "d"
    monkeypatch.setattr(records, "_CAREFUL_LINES", 1)
    for rng in rounds():
        path.write_bytes(damaged(data, rng))
        for named in (None, format):
            outcome(formats.read_transactions, path, named)
            outcome(list, formats.read_batches(path, 2, True, named))
            quick = outcome(contents, path, named)
            with monkeypatch.context() as patch:
                patch.setattr(clean, "read", lambda *_: None)
                assert outcome(contents, path, named) == quick


@pytest.mark.parametrize(("name", "kind"), [("v1.kb", "knowledge base"), ("v1.bbs", "BBS index")])
def test_archives(tmp_path, name, kind):
    (header, arrays), path = archive.load(DATA / name, kind, 1), tmp_path / name

    def use(rng):
        if name == "v1.kb":
            return lvpsim.mine_kisp(SMALL, rng.choice([2, 3, 4]), kb=path)
        return lvpsim.mine_bbs(path, 100)

    for rng in rounds():
        parts = (changed(header, rng), arrays), (header, disturbed(arrays, rng))
        archive.save(path, kind, 1, *rng.choice(parts))
        outcome(use, rng)
        if (data := damaged((DATA / name).read_bytes(), rng)) != (DATA / name).read_bytes():
            path.write_bytes(data)
            assert outcome(use, rng) is None


def test_saved_tables(tmp_path):
    text, path = (DATA / "v1.table.json").read_bytes(), tmp_path / "t.json"
    for rng in rounds():
        for data in (damaged(text, rng), json.dumps(changed(json.loads(text), rng)).encode()):
            path.write_bytes(data)
            if outcome(lvpsim.list_rules, path) is not None:
                outcome(lvpsim.simulate, DATA / "v1.lvt", path)


def bomb(path, compression, start, repeated, megabytes):
    member = COMPRESSORS[compression](repeated * ((1 << 20) // len(repeated)))
    path.write_bytes(COMPRESSORS[compression](start + repeated) + member * megabytes)
    return path


def peak_megabytes(function, *arguments):
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1] >> 20
    finally:
        tracemalloc.stop()


def batches(path):
    return sum(1 for _ in formats.read_batches(path, 10**6, True, None))


@pytest.mark.parametrize(
    ("compression", "read", "start", "repeated", "cause"),
    [
        ("gzip", lvpsim.info, b"pc,value\n", b"1", "characters long"),
        (
            "xz",
            lvpsim.info,
            b"pc,value\n",
            b'"a cell of two\nlines that never ends",',
            "characters long|quote",
        ),
        ("xz", lvpsim.info, b'pc value\n"1" 2\n', b" ", "characters long"),
        ("zstd", lvpsim.info, b" L 10,4\n L 10,4\n L ", b"0", "characters long"),
        ("bzip2", lvpsim.info, b"", b"\0", "no known trace format"),
        ("zstd", prefetch_list.read, b"", b"1 c0\n", "expands"),
        ("gzip", formats.read_sequences, b"", b"1 ", "expands"),
        ("xz", formats.read_sequences, b"1 -1 -2\n", b"-2\n", "expands"),
        ("bzip2", formats.read_transactions, b"", b"1 " * 5000 + b"\n", "expands"),
        ("zstd", batches, b"", struct.pack("<103i", 1, 1, 100, *range(100)), "expands"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bombs_are_refused(tmp_path, monkeypatch, compression, read, start, repeated, cause):
    monkeypatch.setattr(streams, "_EXPANSION", 2)
    monkeypatch.setattr(streams, "_ALWAYS_HELD", 1 << 20)
    path = bomb(tmp_path / "b", compression, start, repeated, 500)

    def refused():
        with pytest.raises(InputError, match=cause):
            read(path)

    assert peak_megabytes(refused) < 150


def test_a_trace_that_expands_hugely_is_streamed(tmp_path):
    path = bomb(tmp_path / "b", "gzip", b"", struct.pack("<Q8B6Q", 4, 0, 0, 9, *[0] * 11), 300)
    assert lvpsim.info(path)["instructions"] == 1 + (300 << 14)
    assert peak_megabytes(lvpsim.info, path) < 100


def test_a_stream_is_limited_by_the_batch(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "_EXPANSION", 2)
    monkeypatch.setattr(streams, "_ALWAYS_HELD", 50_000)
    (tmp_path / "b").write_bytes(COMPRESSORS["gzip"](b"10 20\n" * 10_000))
    assert len(list(formats.read_batches(tmp_path / "b", 1000, False, None))) == 10


def test_distinct_pcs_are_limited(monkeypatch):
    monkeypatch.setattr(keys, "MOST_KEYS", 1 << 12)
    with pytest.raises(InputError, match="limit of 4,096 distinct PCs"):
        lvpsim.info({"pc": np.arange(5000), "value": np.arange(5000)})
