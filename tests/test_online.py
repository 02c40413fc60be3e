"""The mining engine and its sources."""

import json

import numpy as np
import pytest
from helpers import write_cornell

from lvpsim import InputError, list_rules, run, simulate
from lvpsim.files import bundled
from lvpsim.hardware.rules.value.contents import Contents
from lvpsim.hardware.rules.value.live import ValueTable
from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.hardware.rules.value.rule import Rule
from lvpsim.progress import Progress
from lvpsim.sim.results import to_json
from lvpsim.sim.simulate import only, run_all
from lvpsim.sim.spec import spec_of

every_source = pytest.mark.parametrize("source", ["lvp", "spam", "bbs", "kisp", "stream"])
SMALL = {"buffer": 8192, "burst": 2048, "sampling": 0.5, "mining_rate": 256}
TURNS = 50_000


def noise(seed=0, n=TURNS):
    return np.random.default_rng(seed).integers(0, 2**62, n)


def trace_of(path, *streams):
    pcs = np.tile(np.arange(len(streams)), len(streams[0]))
    return write_cornell(path, np.column_stack([pcs, np.column_stack(streams).ravel()]), 8)


def program(path, change=TURNS):
    """A constant, a stride and a cycle. From turn `change` on, the constant is another."""
    turns = np.arange(TURNS)
    return trace_of(path, 5 + (turns >= change), 8 * turns, 100 + turns % 3, noise())


def verdicts(trace, source, **changes):
    spec = spec_of(trace, "mined-8k", SMALL | changes, source=source)
    parts = []
    stats = only(run_all([spec], Progress(), [lambda pc, word, own: parts.append(own)]))
    return np.concatenate(parts), to_json(spec, stats)


@every_source
def test_it_learns_and_the_future_changes_no_earlier_prediction(tmp_path, source, monkeypatch):
    steady, result = verdicts(program(tmp_path / "a"), source)
    assert result["timeline"][-1]["hit_rate"] == pytest.approx(0.75, abs=0.01)
    assert result["value"]["accuracy"] > 0.999
    assert not steady[: result["mining"]["rounds"][0]["values"]].any()
    monkeypatch.setattr("lvpsim.trace.cornell._ROWS", 7001)
    changed, result = verdicts(program(tmp_path / "b", 25_000), source)
    assert np.array_equal(changed[:100_000], steady[:100_000])
    assert changed[100_000] < 0
    assert result["timeline"][-1]["hit_rate"] == pytest.approx(0.75, abs=0.01)


@every_source
def test_a_slower_miner_installs_later(tmp_path, source):
    trace = program(tmp_path / "t")
    (fast, quick), (slow, late) = (verdicts(trace, source, mining_rate=rate) for rate in (0, 1))
    first = late["mining"]["rounds"][0]
    assert first["end"] == first["start"] + first["work"] + 16 * first["installed"]
    assert np.argmax(fast > 0) < first["end"] // 2 <= np.argmax(slow > 0) + 8
    assert late["mining"]["rounds"][1]["start"] > quick["mining"]["rounds"][1]["start"]


@every_source
def test_random_values_give_no_hits_and_constant_ones_no_hang(tmp_path, source):
    found, result = verdicts(trace_of(tmp_path / "r", noise(1), noise(2)), source)
    assert result["mining"]["rounds"]
    assert not found.any()
    _, result = verdicts(
        trace_of(tmp_path / "c", *[np.zeros(TURNS, int)] * 2), source, work_limit=10
    )
    assert result["mining"]["gave_up"] > 0


@every_source
def test_a_planted_wildcard_is_the_rule_that_predicts(tmp_path, source):
    """Every other value is noise, and the rest change too often to be constants.

    The LVP miner also finds A B C -> B, which does as well on pure noise. So in its trace a
    quarter of the noise equals its neighbours, and only the wildcard fits throughout.
    """
    turns = np.arange(3 * TURNS)
    is_drawn = (noise(3, len(turns)) % 2 == 0) & (source == "lvp")
    is_noise = (turns % 2 == 1) & ~(is_drawn & ~np.roll(is_drawn, 2))  # never twice running
    values = np.where(is_noise, noise(1, len(turns)), noise(2)[turns // 1000])
    trace = trace_of(tmp_path / "t", values)
    options = {"source": source, "parameters": SMALL, "update_delay": 0, "warmup": "70%"}
    result = simulate(trace, "mined-8k", save_table=tmp_path / "t.json", **options)
    assert result["value"]["hit_rate"] > 0.38  # of 0.5: each change silences the rule a while
    assert result["hits_by_kind"]["wildcard"] == result["value"]["correct"]
    assert "*" in list_rules(tmp_path / "t.json")[0]["pattern"]


def test_a_rule_that_stays_keeps_its_number_and_counter():
    a, b, c = (Rule(pc=4 * i, constant=i) for i in (1, 2, 3))
    table = ValueTable(Parameters())
    table.install(Contents.of([a, b]))
    entries = table.state.entries
    entries["count"][entries["rule"] == 2] = 1
    fresh, evicted = table.replace(Contents.of([c, b]))
    assert (fresh.tolist(), evicted) == ([0], 1)
    assert entries[entries["rule"] > 0][["constant", "rule", "count"]].tolist() == [(2, 2, 1)]
    table.enable(fresh)
    assert sorted(entries["rule"][entries["rule"] > 0]) == [2, 3]


def test_a_stale_rule_is_evicted_and_a_seed_predicts_at_once(tmp_path):
    old, new = program(tmp_path / "old"), program(tmp_path / "new", 0)
    options = {"parameters": SMALL, "source": "lvp", "save_table": tmp_path / "t.json"}
    result = simulate(new, "mined-8k", train=old, **options)
    assert result["timeline"][0]["hit_rate"] > 0.45
    assert "0x5" not in [rule["pattern"] for rule in list_rules(tmp_path / "t.json")]
    again = simulate(new, tmp_path / "t.json")
    assert (again["oracle"], result["oracle"], "mining" in again) == (True, False, False)
    assert simulate(new, "mined-8k")["mining"]["source"] == "lvp"


def test_in_a_core_chunks_do_not_matter(shared, tmp_path, monkeypatch):
    trace = shared / "value-traces" / "sample_int_trace.gz"
    options = {"core": "modern", "parameters": SMALL, "source": "lvp", "warmup": "50%"}
    whole = simulate(trace, "mined-8k", **options)
    assert whole["value"]["hit_rate"] > 0.5
    assert sum(moment["ipc"] > 0 for moment in whole["timeline"]) == len(whole["timeline"]) > 10
    monkeypatch.setattr("lvpsim.trace.cvp._INSTRUCTION_BYTES", 77_777)
    assert simulate(trace, "mined-8k", **options) == whole


OWN = """
from lvpsim.plugin import Candidates
def propose(state, samples, work):
    work.add(len(samples.pc))
    return Candidates(["A B C"], rows=(samples.pc == 2).nonzero()[0])
"""


def test_a_source_of_ones_own_in_a_study(tmp_path):
    program(tmp_path / "a"), program(tmp_path / "b", 0)
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "c.toml").write_text("""
        traces = [{ path = ["a", "b"] }]
        warmup = "50%"
        [[designs]]
        design = "mined-8k"
        name = "own"
        parameters = { source = "own.py", buffer = 8192 }
        sweep = { budget_bits = [16384, 65536] }
    """)
    rows = run(tmp_path / "c.toml", tmp_path / "out")
    assert [row["design"] for row in rows] == ["own budget_bits=16384", "own budget_bits=65536"]
    assert (rows[0]["trace"], rows[0]["mining_source"]) == ("a + b", "own.py")
    assert rows[0]["hits_shape"] == rows[0]["correct"] > 0.99 * TURNS
    assert {"hit_rate_by_bits", "hit_rate_over_time"} <= {
        p.stem for p in (tmp_path / "out" / "plots").iterdir()
    }
    assert json.loads((tmp_path / "out" / "results.json").read_text())["runs"][0]["mining"][
        "rounds"
    ]
    (tmp_path / "own.py").write_text(OWN.replace("samples.pc ==", "samples.ip =="))
    with pytest.raises(InputError, match=r"own\.py: line 5: AttributeError"):
        run(tmp_path / "c.toml", tmp_path / "out")


@every_source
def test_a_fast_engine_learns_a_short_real_trace(source):
    perl = bundled("traces") / "samples" / "perl.lvt"
    engine = {"buffer": 65536, "mining_rate": 128}
    result = simulate(
        perl, "mined-8k", source=source, parameters=engine, core="modern", warmup="50%"
    )
    assert result["value"]["hit_rate"] > 0.3
