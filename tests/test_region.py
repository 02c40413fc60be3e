"""The warm-up and the length of a run in instructions, against traces that were cut by hand."""

import json
import shlex
import subprocess
import sys

import numpy as np
import pytest
from helpers import DATA, access, cvp_record, write_csv
from hypothesis import given, settings
from hypothesis import strategies as st

from lvpsim import InputError, convert, hot_loads, run, simulate
from lvpsim.trace.schema import Kind

LENGTH = 3000
RUNS = [
    {"predictor": "last-value", "parameters": {"threshold": 1}},
    {"predictor": "last-value", "parameters": {"threshold": 1}, "core": "modern"},
    {"predictor": "last-value", "core": "cvp1", "eligible": "all"},
    {"predictor": "eves-8k", "eligible": "all"},
    {"caches": "1K:2,4K:4"},
    {"prefetcher": "next-line", "caches": "1K:2,4K:4"},
]


def program():
    random = np.random.default_rng(0)
    for i, kind in enumerate(random.choice([Kind.ALU, Kind.LOAD, Kind.STORE, 3], LENGTH).tolist()):
        pc = 0x1000 + 4 * (4 * (i % 7) + kind)
        address = 64 * int(random.integers(100))
        if kind == Kind.LOAD:
            yield cvp_record(pc, kind, [2], [(1, i // 500)], access(address, 8, 0))
        elif kind == Kind.STORE:
            yield cvp_record(pc, kind, [2, 1], [], access(address, 8, 0, 0))
        elif kind == Kind.ALU:
            yield cvp_record(pc, kind, [1], [(2, 5)])
        else:
            yield cvp_record(pc, kind, [64], [], b"", 0x1000 if random.random() < 0.5 else None)


RECORDS = list(program())


def additive(result):
    """The counts to which each instruction adds its own part."""
    counts = [result["value"][key] for key in ("eligible", "correct") if "value" in result]
    keys = "instructions", "cycles", "baseline_cycles", "branch_mispredictions"
    counts += [result["core"][key] for key in keys if "core" in result]
    counts += [number for cache in result.get("caches", ()) for number in cache.values()]
    return np.array(counts + ([result["prefetch"]["requested"]] if "prefetch" in result else []))


@pytest.mark.parametrize("options", RUNS, ids=str)
@settings(max_examples=12)
@given(st.integers(20, 1500), st.integers(1, 1500), st.sampled_from([999, 7777, 1 << 20]))
def test_a_region_is_the_difference_of_two_cut_traces(tmp_path, options, warm, length, chunk):
    def result(instructions, **region):
        (tmp_path / "t").write_bytes(b"".join(RECORDS[:instructions]))
        return simulate(tmp_path / "t", format="cbp2025", **options, **region)

    whole = result(warm + length)
    expected = additive(whole) - additive(result(warm))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lvpsim.trace.cvp._INSTRUCTION_BYTES", chunk)
        found = result(LENGTH, warmup_instructions=warm, simulation_instructions=length)
        assert result(warm + length, warmup_instructions=warm) == found
        unwarmed = result(LENGTH, simulation_instructions=warm + length)
    assert additive(found).tolist() == expected.tolist()
    assert (found["warmup_instructions"], found["simulation_instructions"]) == (warm, length)
    assert whole.items() <= unwarmed.items()


@given(st.integers(0, 40), st.integers(1, 40))
def test_an_address_trace_with_no_core(tmp_path, warm, length):
    """Instruction i loads line i, and every third one also stores it."""
    lines = [
        f"I  {0x400 + 4 * (i % 5):x},4\n L {64 * i:x},8\n" + f" S {64 * i:x},8\n" * (i % 3 == 0)
        for i in range(80)
    ]
    (tmp_path / "t").write_text("".join(lines))
    region = {"warmup_instructions": warm, "simulation_instructions": length}
    stores = sum(i % 3 == 0 for i in range(warm, warm + length))
    result = simulate(tmp_path / "t", caches="1K:2", **region)
    assert result["caches"] == [{"accesses": length + stores, "misses": length}]
    assert result["warmup"] == warm
    found = simulate(tmp_path / "t", prefetcher="next-line", **region)["prefetch"]
    assert (found["requested"], found["baseline_mpki"]) == (length + stores, 1000)


def test_joined_traces_count_on(tmp_path):
    (tmp_path / "t").write_text("".join(f"I  400,4\n L {64 * i:x},8\n" for i in range(50)))
    config = {"traces": [{"path": [tmp_path / "t"] * 2}], "designs": ["next-line"]}
    config |= {"warmup_instructions": 60, "simulation_instructions": 30}
    (row,) = run(config, tmp_path / "out", jobs=1)
    assert (row["warmup"], row["l1_accesses"]) == (60, 30)


@pytest.fixture
def trace(tmp_path):
    (tmp_path / "t.cbp").write_bytes(b"".join(RECORDS))
    return tmp_path / "t.cbp"


def test_a_warm_up_in_loads_can_be_followed_by_instructions(trace):
    first = [i for i, record in enumerate(RECORDS) if record[8] == Kind.LOAD][100]
    options = {"core": "modern", "simulation_instructions": 700}
    by_loads = simulate(trace, "stride", warmup=100, **options)
    assert by_loads == simulate(trace, "stride", warmup_instructions=first, **options)
    assert by_loads["core"]["instructions"] == 700


@pytest.mark.parametrize("design", [{"predictor": "mined-8k"}, {"prefetcher": "mined-prefetch"}])
def test_a_table_is_mined_from_the_warm_up_and_an_oracle_is_labelled(trace, design):
    first = [i for i, record in enumerate(RECORDS) if record[8] == Kind.LOAD][400]
    by_instructions = simulate(trace, warmup_instructions=first, **design)
    assert simulate(trace, warmup=400, **design).items() <= by_instructions.items()
    assert not by_instructions["oracle"]
    assert simulate(trace, train=trace, simulation_instructions=100, **design)["oracle"]
    other = DATA / "v1.lvt"
    assert not simulate(trace, train=other, simulation_instructions=100, **design)["oracle"]


def test_hot_loads_keep_to_the_region(trace):
    rows = hot_loads(trace, warmup_instructions=1000, simulation_instructions=500)
    loads = sum(record[8] == Kind.LOAD for record in RECORDS[1000:1500])
    assert sum(row["count"] for row in rows) == loads
    assert {row["pattern"] for row in rows} == {"A A A A A A A"}


@pytest.mark.parametrize("converted", [False, True])
@pytest.mark.parametrize(
    ("region", "message"),
    [
        ({"simulation_instructions": 3001}, r"t\.\w+: the trace is too short: it has 3,000 instr"),
        ({"warmup_instructions": 1000, "simulation_instructions": 2001}, "1,000 and 2,001 more"),
        ({"warmup": "50%", "simulation_instructions": 2000}, "too short"),
        ({"warmup_instructions": 3000}, "a warm-up of 3,000 leaves none of its 3,000 instr"),
        ({"warmup_instructions": 5, "warmup": 5}, "both in loads and in instructions"),
        ({"warmup_instructions": -1}, "whole number"),
        ({"simulation_instructions": 0}, "whole number of 1 or more"),
        ({"simulation_instructions": 1.5}, "whole number"),
        ({"simulation_instructions": True}, "cannot be true"),
    ],
)
def test_refusals(trace, converted, region, message):
    if converted:
        convert(trace, trace := trace.with_suffix(".lvt"))
    with pytest.raises(InputError, match=message):
        simulate(trace, **region)


def test_a_trace_with_no_instructions_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"t\.csv: the trace has no instructions"):
        simulate(write_csv(tmp_path / "t.csv", [(4, 1)] * 9), warmup_instructions=2)


def test_in_a_config_and_its_commands(trace, tmp_path, no_plots):
    config = {"traces": [trace], "designs": ["stride"], "core": "modern"}
    config |= {"warmup_instructions": 500, "sweep": {"simulation_instructions": [300, 2500]}}
    rows = run(config, tmp_path / "out", jobs=1)
    assert [(row["warmup_instructions"], row["instructions"]) for row in rows] == [
        (500, 300),
        (500, 2500),
    ]
    assert "500 of each trace's instructions" in (tmp_path / "out" / "report.html").read_text()
    first = json.loads((tmp_path / "out" / "results.json").read_text())["runs"][0]
    again = subprocess.check_output(
        [sys.executable, "-m", *shlex.split(first["command"]), "--json"]
    )
    assert json.loads(again)["core"] == first["core"]
    with pytest.raises(InputError, match=r"stride on v1: the trace is too short"):
        run({"traces": [DATA / "v1.lvt"], "designs": ["stride"], "simulation_instructions": 10**9},
            dry_run=True)  # fmt: skip


def test_a_share_that_leaves_only_loads_with_no_value_is_refused():
    """Of this trace's 600 loads, 50 are software prefetches."""
    with pytest.raises(InputError, match="a warm-up of 99% leaves none of its 550 loads"):
        simulate(DATA / "v1.lvt", warmup="99%")
