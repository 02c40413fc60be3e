"""The mined prefetcher: what each source learns, and that it knows nothing of the future."""

import json

import numpy as np
import pytest
from helpers import DATA

from lvpsim import InputError, list_rules, simulate
from lvpsim.designs.resolve import resolve

SMALL = {"buffer": 16384, "burst": 4096, "sampling": 0.5, "mining_rate": 256}
SMALL |= {"mined_samples": 2048, "core.access_cycles": 50}
TURNS, TABLE = 12_000, 0x7000_0000


def program(seed=0, turns=TURNS, stride=100):
    """A stride that crosses pages; an index, used three loads later; and a record of two lines."""
    random = np.random.default_rng(seed)
    index, record = (
        random.integers(1, 1 << 26, turns),
        (1 << 40) + 64 * random.integers(0, 1 << 24, turns),
    )
    loads = [
        (64 * stride * np.arange(turns) + (1 << 36), 0),
        (0x1000, index),
        (record, 0),
        *[(0x2000, 0)] * 3,
        (TABLE + 8 * index, 0),
        (record + 5 * 64, 0),
    ]
    address, value = (
        np.column_stack([np.broadcast_to(x, turns) for x in c]).ravel()
        for c in zip(*loads, strict=True)
    )
    return {"pc": np.tile(4 + 4 * np.arange(len(loads)), turns), "address": address, "value": value}


def run(trace, prefetcher="mined-prefetch", changes=SMALL, **options):
    return simulate(trace, prefetcher=prefetcher, parameters=changes, **options)


@pytest.mark.parametrize("source", ["lvp", "spam", "bbs", "kisp", "stream"])
def test_each_source_learns_strides_footprints_and_indices(source):
    found = run(program(), source=source, warmup="60%")["prefetch"]
    assert found["accuracy"] > 0.99
    assert found["timely_coverage"] == pytest.approx(3 / 4, abs=0.02)  # a record's start is random
    rules = [rule["rule"] for rule in found["top_rules"]]
    assert f"pc 0x8 -> value * 8 +{TABLE:#x}" in rules
    assert any(rule.startswith("pc 0xc") and rule.endswith("-> lines +5") for rule in rules)
    assert found["mining"]["source"] == source and found["mining"]["miner_work"] > 0
    assert found["storage_bits"] <= 8 * 32 * 1024


def test_without_values_the_index_is_missed():
    found = run(program(), changes=SMALL | {"values": False}, source="lvp", warmup="60%")
    assert found["prefetch"]["timely_coverage"] == pytest.approx(2 / 4, abs=0.02)


def test_rules_wait_for_the_miner_and_the_future_changes_none(monkeypatch):
    slow = run(program(), changes=SMALL | {"mining_rate": 0.001})["prefetch"]
    assert slow["requested"] == 0 and slow["mining"]["dropped"] > 0
    whole, other = program(), program(1, stride=7)
    half = len(whole["pc"]) // 2
    changed = {name: np.concatenate([whole[name][:half], other[name][half:]]) for name in whole}
    first, second = (run(trace)["prefetch"] for trace in (whole, changed))
    early = [[r for r in x["mining"]["rounds"] if r["start"] < 50 * half] for x in (first, second)]
    assert early[0] == early[1] and len(early[0]) > 2
    assert first["top_rules"] != second["top_rules"]
    monkeypatch.setattr("lvpsim.trace.arrays._ROWS", 7001)
    assert run(whole)["prefetch"] == first


def test_a_fixed_table_is_seeded_saved_and_silenced_when_stale(tmp_path):
    path, clock = tmp_path / "t.json", {"core.access_cycles": 50}
    trained = run(program(), train=program(1), save_table=path)
    assert "mining" not in trained["prefetch"] and not trained["oracle"]
    assert trained["prefetch"]["timely_coverage"] == pytest.approx(3 / 4, abs=0.02)
    again = run(program(), path, clock)["prefetch"]
    assert all(again[key] == trained["prefetch"][key] for key in ("requested", "timely", "unused"))
    assert list_rules(path) == again["top_rules"]
    assert run(program(1), path, clock)["oracle"]
    warmed = run(program(), warmup="30%")
    assert warmed["prefetch"]["timely_coverage"] > 0.72 and not warmed["oracle"]
    stale = run(program(stride=1009), path, clock)["prefetch"]
    assert stale["accuracy"] > 0.8  # unsilenced, the stride's rule would make it 2/3 or less


def test_a_table_keeps_within_its_bits_and_takes_the_best_first():
    tiny = SMALL | {"budget_bits": 3500, "histories": 2}
    assert resolve("mined-prefetch", {"budget_bits": 3500, "histories": 2}).parameters.sets == 1
    turns, loads = np.arange(4000)[:, None], np.arange(12)
    steps = turns // np.where(loads < 8, 4, 1)  # the last four miss most
    address = (loads << 32) + 64 * (3 + loads) * steps
    trace = {"pc": np.tile(1 + loads, len(turns)), "address": address.ravel()}
    found = run(trace, changes=tiny, warmup="50%")["prefetch"]
    assert found["storage_bits"] <= 3500 and found["rules"] == 4
    assert found["coverage"] == pytest.approx(4 / 6, abs=0.02)
    with pytest.raises(InputError, match="budget_bits must be"):
        resolve("mined-prefetch", {"budget_bits": 100})


def test_a_table_of_version_1_opens_and_a_damaged_one_is_refused(tmp_path):
    path, clock = DATA / "v1.prefetch-table.json", {"core.access_cycles": 50}
    assert run(program(5), path, clock)["prefetch"]["timely_coverage"] > 0.72
    for change in ({"deltas": [1, 99], "context": "pc"}, {"feature": 1 << 40}, {"shift": 64}):
        table = json.loads(path.read_text())
        table["rules"][0] |= change
        (tmp_path / "t.json").write_text(json.dumps(table))
        with pytest.raises(InputError, match=r"t\.json: rules\[1\]"):
            list_rules(tmp_path / "t.json")
