import itertools
import json
import string
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from helpers import DATA, column, write_cornell, write_csv
from hypothesis import given, settings
from hypothesis import strategies as st

from lvpsim import InputError, mine_lvp
from lvpsim.mining.lvp import copies, sequences, streams
from lvpsim.trace import lvt
from lvpsim.trace.schema import COLUMNS, Chunk, Counts


def normalize(sequence):
    names = {"*": "*"}
    letters = iter(string.ascii_uppercase + string.ascii_lowercase)
    return " ".join(names.get(x) or names.setdefault(x, next(letters)) for x in sequence)


def brute_force(pairs, support, total, cutoff=50, wildcards=0, coverage=100, deltas=False):
    """The definition in docs/mining.md, step by step."""
    by_load = {}
    for load, value in pairs:
        by_load.setdefault(load, []).append(value)
    shapes, covered = Counter(), 0
    for load in sorted(by_load, key=lambda load: (-len(by_load[load]), load)):
        if Fraction(100 * covered, len(pairs)) >= coverage:
            break
        values = by_load[load]
        covered += len(values)
        if deltas:
            values = [(b - a) % 2**64 for a, b in itertools.pairwise(values)]
        counts = Counter()
        for n in range(1, min(cutoff, len(values)) + 1):
            for w in range(wildcards + 1):
                for holes in itertools.combinations(range(1, n - 1), w):
                    for i in range(len(values) - n + 1):
                        counts[tuple("*" if k in holes else values[i + k] for k in range(n))] += 1
        for sequence, count in counts.items():
            if count >= support:
                shapes[normalize(sequence)] += count
    best = {}
    for shape, count in sorted(shapes.items(), key=lambda x: (len(x[0]), -x[1], x[0])):
        s = shape.split()
        best.setdefault(min(normalize(s[i:] + s[:i]) for i in range(len(s))), (shape, count))
    return [pattern for pattern in best.values() if pattern[1] >= total]


def test_the_papers_five_value_sample(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_cornell(tmp_path / "data", [(0, 15), (1, 7), (0, 82), (1, 7), (0, 22)])
    mine_lvp("data", "out.txt", 1, 1)
    assert (tmp_path / "out.txt").read_text() == (
        "Data File Name: data\n"
        "Minimum support for each load: 1\n"
        "Minimum support over all loads: 1\n"
        "Sequences Length 1\n"
        "  Count: 5 Sequence: A\n"
        "Sequences Length 2\n"
        "  Count: 2 Sequence: A B\n"
        "  Count: 1 Sequence: A A\n"
        "Sequences Length 3\n"
        "  Count: 1 Sequence: A B C\n"
    )


def test_the_papers_three_loads(tmp_path):
    fresh = itertools.count(100)
    pairs = [
        (load, value)
        for load, times in enumerate([10_000, 10_000, 20_000])
        for _ in range(times)
        for value in (1, 2, 1, 2, next(fresh))
    ]
    trace = write_cornell(tmp_path / "t", pairs)
    assert dict(mine_lvp(trace, None, 10_000, 40_000))["A B A B"] == 40_000
    assert "A B A B" not in dict(mine_lvp(trace, None, 10_000, 40_001))
    assert "A B A B" not in dict(mine_lvp(trace, None, 15_000, 40_000))
    assert dict(mine_lvp(trace, None, 15_000, 1))["A B A B"] == 20_000


value = st.sampled_from([0, 1, 2, 3, 2**32, 2**64 - 1]) | st.integers(0, 2**64 - 1)
stretch = st.tuples(st.integers(0, 3), st.lists(value, min_size=1, max_size=5), st.integers(1, 8))
options = st.fixed_dictionaries(
    {
        "cutoff": st.integers(1, 9),
        "wildcards": st.integers(0, 2),
        "coverage": st.sampled_from([100, 100, 90, 50, 25, 1]),
        "deltas": st.booleans(),
    }
)


@settings(max_examples=300)
@given(
    st.lists(stretch, min_size=1, max_size=12),
    st.integers(1, 6),
    st.integers(1, 8),
    options,
    st.sampled_from([7, 20, sequences.PART]),
)
def test_equals_brute_force(tmp_path, monkeypatch, stretches, support, total, options, part):
    monkeypatch.setattr(sequences, "PART", part)
    pairs = [(load, value) for load, cycle, times in stretches for value in cycle * times]
    trace = write_csv(tmp_path / "t.csv", pairs)
    expected = brute_force(pairs, support, total, **options)
    assert mine_lvp(trace, None, support, total, **options) == expected


@pytest.mark.parametrize(("cutoff", "wildcards"), [(50, 0), (70, 0), (16, 1), (10, 2)])
def test_out_of_core_with_one_dominant_load(tmp_path, monkeypatch, cutoff, wildcards):
    random = np.random.default_rng(cutoff)
    values = np.concatenate([np.zeros(900), np.arange(1500) % 7, random.integers(0, 3, 900)])
    noisy = random.random(len(values)) < 0.03
    values[noisy] = random.integers(5, 2000, noisy.sum())
    loads = np.where(random.random(len(values)) < 0.95, 2, random.integers(0, 2, len(values)))
    pairs = list(zip(loads.tolist(), values.astype(int).tolist(), strict=True))
    trace = write_cornell(tmp_path / "t", pairs)
    expected = brute_force(pairs, 12, 20, cutoff, wildcards)
    assert mine_lvp(trace, None, 12, 20, cutoff=cutoff, wildcards=wildcards) == expected
    monkeypatch.setattr(streams, "IN_MEMORY", 0)
    monkeypatch.setattr(streams, "BUFFER", 1)
    monkeypatch.setattr("lvpsim.trace.cornell._ROWS", 300)
    monkeypatch.setattr(sequences, "PART", 700)
    assert mine_lvp(trace, None, 12, 20, cutoff=cutoff, wildcards=wildcards) == expected


def test_more_values_and_shapes_than_the_first_tables_hold(tmp_path):
    random = np.random.default_rng(1)
    pairs = [(0, v) for v in list(range(1500)) * 2] + [(1, v) for v in random.integers(0, 5, 1500)]
    trace = write_cornell(tmp_path / "t", pairs)
    assert mine_lvp(trace, None, 1, 1, cutoff=12) == brute_force(pairs, 1, 1, 12)


def test_letters_go_on_in_lower_case_and_then_run_out(tmp_path):
    trace = write_cornell(tmp_path / "t", [(0, v + 9) for v in range(60)])
    longest = mine_lvp(trace, None, 1, 1, cutoff=52)[-1]
    assert longest == (" ".join(string.ascii_uppercase + string.ascii_lowercase), 9)
    with pytest.raises(InputError, match="lower --cutoff to 52"):
        mine_lvp(trace, None, 1, 1, cutoff=53)


def test_json_output_of_deltas(tmp_path):
    trace = write_csv(tmp_path / "t.csv", [(4, 8 * i) for i in range(10)])
    mine_lvp(trace, tmp_path / "out.json", 2, 2, cutoff=2, deltas=True)
    assert json.loads((tmp_path / "out.json").read_text())["patterns"] == [
        {"sequence": "A", "length": 1, "count": 9},
        {"sequence": "A A", "length": 2, "count": 8},
    ]


def test_an_explosion_stops_with_advice_and_keeps_the_old_output(tmp_path):
    values = np.random.default_rng(0).integers(0, 4, 5000)
    trace = write_cornell(tmp_path / "t", [(0, v + 9) for v in values])
    (tmp_path / "out").write_text("old")
    with pytest.raises(InputError, match="Raise that support"):
        mine_lvp(trace, tmp_path / "out", 1, 1, max_patterns=10_000)
    assert (tmp_path / "out").read_text() == "old"


@given(st.lists(stretch, min_size=1, max_size=12), st.integers(1, 6), options)
def test_addresses_equal_brute_force(stretches, support, options):
    pairs = [(load, address) for load, cycle, times in stretches for address in cycle * times]
    # The odd loads have a second word, which has no address of its own.
    rows = [(pc, w, (at + 8 * w) % 2**64) for pc, at in pairs for w in range(1 + pc % 2)]
    pc, word, address = np.array(rows, np.uint64).T
    trace = {"pc": pc, "word": word, "address": address, "value": 0 * pc}
    found = mine_lvp(trace, None, support, 2, stream="addresses", **options)
    assert found == brute_force(pairs, support, 2, **options)


def test_addresses_need_no_values():
    trace = DATA / "v1.addresses.lvt"
    pairs = list(zip(column(trace, "load.pc"), column(trace, "load.address"), strict=True))
    found = mine_lvp(trace, None, 5, 5, stream="addresses", deltas=True, cutoff=3)
    assert found == brute_force(pairs, 5, 5, cutoff=3, deltas=True)
    assert "A A A" in dict(found)


def write_program(path, program, block=1 << 20):
    """`program` has each instruction's PC, loaded words and stored words."""
    chunks = []
    for start in range(0, len(program), block):
        part = program[start : start + block]
        loads = [(i, pc, *w) for i, (pc, words, _) in enumerate(part) for w in enumerate(words)]
        stores = [(i, value) for i, (_, _, words) in enumerate(part) for value in words]
        columns = {"instruction.site": [0] * len(part), "site.pc": [0]}
        for table, names, rows in (
            ("load", ("instruction", "pc", "word", "value"), loads),
            ("store", ("instruction", "value"), stores),
        ):
            columns |= {f"{table}.{n}": [row[i] for row in rows] for i, n in enumerate(names)}
        counts = Counts(len(part), columns["load.word"].count(0), len(loads), len(stores))
        chunks.append(Chunk(counts, {n: np.array(c, COLUMNS[n]) for n, c in columns.items()}))
    with open(path, "wb") as file:
        lvt.write(file, chunks[0].columns, chunks, {})
    return path


def brute_force_copies(program, stream, support, total, max_gap):
    earlier, counts = [], Counter()
    for pc, loaded, stored in program:
        for word, value in enumerate(loaded):
            for gap, original in enumerate(earlier[::-1][: max_gap + 1]):
                counts[pc, word, gap, (value - original) % 2**64] += 1
            if stream == "global":
                earlier.append(value)
        earlier += stored
    shapes = Counter()
    for (_, _, gap, difference), count in counts.items():
        if count >= support:
            shapes[" ".join(["A", *"*" * gap, "A+c" if difference else "A"])] += count
    found = [(shape, count) for shape, count in shapes.items() if count >= total]
    return sorted(found, key=lambda x: (len(x[0].split()), -x[1], x[0]))


words = st.lists(value, max_size=2)
loops = st.tuples(
    st.lists(st.tuples(st.integers(0, 2), words, words), max_size=4), st.integers(1, 8)
)


@given(
    st.lists(loops, max_size=5),
    st.sampled_from(["global", "stores"]),
    st.integers(1, 5),
    st.integers(1, 8),
    st.sampled_from([0, 3, 64]),
    st.sampled_from([7, sequences.PART]),
)
def test_copies_equal_brute_force(tmp_path, monkeypatch, loops, stream, support, total, gap, part):
    monkeypatch.setattr(sequences, "PART", part)
    monkeypatch.setattr(copies, "SHORT", part // 2)
    program = [*(row for body, times in loops for row in body * times), (0, [1], [2])]
    trace = write_program(tmp_path / "t", program, block=part)
    found = mine_lvp(trace, None, support, total, stream=stream, max_gap=gap)
    assert found == brute_force_copies(program, stream, support, total, gap)


def test_planted_copies_of_random_values_and_nothing_else(tmp_path):
    program = []
    for kept, *noise in np.random.default_rng(0).integers(0, 2**62, (200, 65)).tolist():
        program += [(4, [], [kept]), (8, noise, []), (12, [kept], []), (16, [kept + 8], [])]
    trace = write_program(tmp_path / "t", program)
    far = "A " + "* " * 64 + "A"
    assert mine_lvp(trace, None, 9, 9, stream="global") == [("A A+c", 200), (far, 200)]
    mine_lvp(trace, tmp_path / "out", 9, 9, stream="stores")
    assert (tmp_path / "out").read_text().splitlines()[3:] == [
        "Sequences Length 2",
        "  Count: 200 Sequence: A A",
        "  Count: 200 Sequence: A A+c",
    ]


def test_with_no_store_values_loads_copy_loads(tmp_path):
    """The coverage leaves out load 8 as a copier, but not as an original."""
    values = np.random.default_rng(0).integers(0, 2**62, 50).tolist()
    trace = write_csv(tmp_path / "t.csv", [(pc, v) for v in values for pc in (8, 8, 4, 4, 4)])
    mine_lvp(trace, tmp_path / "out.json", 9, 9, stream="global", max_gap=0, coverage=60)
    found = json.loads((tmp_path / "out.json").read_text())
    assert (found["stream"], found["max_gap"]) == ("global", 0)
    assert found["patterns"] == [{"sequence": "A A", "length": 2, "count": 150}]


def test_a_trace_that_lacks_the_stream(tmp_path):
    values = write_csv(tmp_path / "t.csv", [(1, 1)])
    for trace, stream, lacks in (
        (values, "addresses", "load addresses"),
        (values, "stores", "store values"),
        (DATA / "v1.addresses.lvt", "global", "load values"),
        (write_program(tmp_path / "t", [(4, [1], [])]), "stores", "stores"),
    ):
        with pytest.raises(InputError, match=f"the trace has no {lacks}"):
            mine_lvp(trace, None, 1, 1, stream=stream)


@pytest.mark.parametrize(
    "bad",
    [
        *({"wildcards": 3}, {"cutoff": 0}, {"coverage": 0}, {"coverage": 101}, {"cutoff": 1.5}),
        *({"stream": "loads"}, {"max_gap": 3}, {"max_gap": 65, "stream": "global"}),
        *({"cutoff": 9, "stream": "global"}, {"deltas": True, "stream": "stores"}),
    ],
)
def test_bad_options(tmp_path, bad):
    with pytest.raises(InputError, match=next(iter(bad)).replace("_", "-")):
        mine_lvp(write_csv(tmp_path / "t.csv", [(1, 1)]), None, 1, 1, **bad)
