"""The miners read pipes and write to standard output."""

import gzip
import os
import struct
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import zstandard
from test_mining_formats import nested
from test_mining_tables import BASKETS, LONG, ONE_HOT, QUEST
from test_trace_formats import COMPRESSORS

import lvpsim
from lvpsim import InputError
from lvpsim.mining.formats import read_batches, read_sequences

pytestmark = pytest.mark.filterwarnings("ignore:.*no -1 markers")

FIMI = b"4 8\n4 8 15\n4 16\n"
PATTERNS = b"4 #SUP: 3\n8 #SUP: 2\n4 8 #SUP: 2\n"
COMMAND = [sys.executable, "-m", "lvpsim", "mine"]


@pytest.fixture
def piped(tmp_path):
    """A named pipe that gives some bytes."""

    def pipe(data):
        os.mkfifo(tmp_path / "pipe")
        threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[data], daemon=True).start()
        return tmp_path / "pipe"

    return pipe


@pytest.mark.parametrize("compression", [None, *COMPRESSORS])
@pytest.mark.parametrize(
    "data",
    [
        FIMI,
        BASKETS.encode("utf-16"),
        ONE_HOT.encode(),
        QUEST.encode(),
        struct.pack("<9i", 10, 1, 2, 5, 6, 10, 2, 1, 5),
    ],
    ids=["fimi", "baskets", "one-hot", "spade", "binary"],
)
@pytest.mark.parametrize(
    "read",
    [lambda path: [read_sequences(path)], lambda path: read_batches(path, 5, False, None)],
    ids=["whole", "batches"],
)
def test_a_pipe_gives_what_a_file_does(tmp_path, piped, compression, data, read):
    (tmp_path / "file").write_bytes(data)
    pipe = piped(COMPRESSORS[compression](data) if compression else data)
    assert list(map(nested, read(pipe))) == list(map(nested, read(tmp_path / "file")))


@pytest.mark.parametrize(
    ("first", "then"),
    [
        ("1 2\r\n3\r\n", "1 2\r\n3\r\n"),
        ("tea jam\nrye\n", "tea jam\nrye\n"),
        ("1 2|5\n3|6\n", "1 2|7\n3|8\n"),
        ("a b,c\nd\n", "a b,c\nd\n"),
        ("a,b\n1,1\n0,1\n", "1,1\n0,1\n"),
        ("1 1 1 A\n1 2 2 A B\n", "2 1 1 A\n2 2 2 A B\n"),
        ("tid,item\n1,a\n1,b\n2,a\n3,a\n", "3,b\n4,a\n5,a\n"),
    ],
)
@pytest.mark.parametrize("compressed", [False, True])
def test_a_batch_waits_for_no_later_line(first, then, compressed):
    reading, writing = os.pipe()
    packer = zstandard.ZstdCompressor().compressobj()
    batches = read_batches(f"/dev/fd/{reading}", 2, False, None)
    found = []
    with ThreadPoolExecutor(1) as pool, open(writing, "wb", buffering=0) as pipe:
        for data in (first.encode(), then.encode()):
            pipe.write(
                packer.compress(data) + packer.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)
                if compressed
                else data
            )
            found.append(nested(pool.submit(next, batches).result(timeout=60)))
    batches.close()
    os.close(reading)
    assert len(found[0]) == 2
    assert found[0] == found[1]


@pytest.mark.parametrize("format", ["spam-ascii", "spam-binary"])
def test_a_customers_transaction_waits_only_for_the_next_one(format):
    reading, writing = os.pipe()
    batches = read_batches(f"/dev/fd/{reading}", 2, False, format)
    with ThreadPoolExecutor(1) as pool, open(writing, "wb", buffering=0) as pipe:
        for time, item in [(1, 5), (1, 6), (2, 7), (3, 8)]:
            line = f"1 {time} {item}\n".encode()
            pipe.write(line if format == "spam-ascii" else struct.pack("<4i", 1, time, 1, item))
        assert nested(pool.submit(next, batches).result(timeout=60)) == [[[5, 6]], [[7]]]
    batches.close()
    os.close(reading)


def test_a_format_that_later_lines_contradict_is_refused():
    reading, writing = os.pipe()
    batches = read_batches(f"/dev/fd/{reading}", 1, False, None)
    os.write(writing, b"jam\n")
    assert nested(next(batches)) == [[["jam"]]]
    os.write(writing, b"jam,green tea\n")
    os.close(writing)
    with pytest.raises(InputError, match="looks like baskets now; give --format"):
        next(batches)
    os.close(reading)


@pytest.mark.parametrize(
    ("content", "format"),
    [
        ("1 2\n3\nx\n", "fimi"),
        ("1 1 5\n1 2 5\n1 3 5\n1 2 5\n", "spam-ascii"),
        (LONG + "4\n", "long"),
        (QUEST + "6\n", "spade"),
    ],
)
def test_the_batches_before_a_fault_stand(tmp_path, content, format):
    (tmp_path / "data").write_text(content)
    batches = read_batches(tmp_path / "data", 2, False, format)
    assert len(next(batches)) == 2
    with pytest.raises(InputError, match=f"line {len(content.splitlines())}"):
        list(batches)


@pytest.mark.parametrize("output", ["-", "/dev/stdout"])
def test_patterns_are_appended_to_a_log(tmp_path, output):
    (tmp_path / "log").write_bytes(b"earlier\n")
    command = [*COMMAND, "bbs", "-", "--min-support", "2", "-o", output]
    with open(tmp_path / "log", "ab") as log:
        subprocess.run(command, input=gzip.compress(FIMI), stdout=log, cwd=tmp_path, check=True)
    assert (tmp_path / "log").read_bytes() == b"earlier\n" + PATTERNS
    assert os.listdir(tmp_path) == ["log"]


@pytest.mark.parametrize("miner", ["spam", "kisp", "bbs"])
def test_patterns_and_json_are_not_mixed(miner):
    command = [*COMMAND, miner, "-", "--min-support", "2", "-o", "-", "--json"]
    done = subprocess.run(command, input=FIMI, capture_output=True)
    assert (done.returncode, done.stdout) == (2, b"")
    assert b"cannot share standard output" in done.stderr


def test_the_file_behind_standard_input_is_not_replaced(tmp_path):
    (tmp_path / "data").write_bytes(FIMI)
    command = [*COMMAND, "spam", "-", "--min-support", "2", "-o", tmp_path / "data"]
    with open(tmp_path / "data", "rb") as data:
        done = subprocess.run(command, stdin=data, capture_output=True)
    assert b"is also the input" in done.stderr
    assert (tmp_path / "data").read_bytes() == FIMI


def test_a_stream_of_words_from_a_pipe(piped):
    options = {"patterns": "itemsets", "top": 1, "size": 2, "batch": 2, "window": 1}
    lines = list(lvpsim.mine_stream(piped(BASKETS.encode()), **options))
    assert lines[0]["patterns"] == [
        {"items": ["green tea", "rye bread"], "count": 2, "max_count": 2}
    ]
