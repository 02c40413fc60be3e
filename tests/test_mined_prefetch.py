"""The mined prefetcher: what each source learns, and that it knows nothing of the future."""

import json

import numpy as np
import pytest
from helpers import DATA
from hypothesis import given
from hypothesis import strategies as st

from lvpsim import InputError, list_rules, simulate
from lvpsim.designs.resolve import resolve
from lvpsim.hardware.memory.counters import FATES
from lvpsim.hardware.rules.prefetch import contexts

CLOCK = {"core.access_cycles": 50}
SMALL = {"buffer": 16384, "burst": 4096, "sampling": 0.5, "mining_rate": 256}
SMALL |= {"mined_samples": 2048} | CLOCK
TURNS, TABLE = 12_000, 0x7000_0000
SOURCES = ["lvp", "spam", "bbs", "kisp", "stream", "vote"]


def interleaved(loads, turns):
    """Each load is its addresses and its values."""
    address, value = (
        np.column_stack([np.broadcast_to(x, turns) for x in c]).ravel()
        for c in zip(*loads, strict=True)
    )
    return {"pc": np.tile(4 + 4 * np.arange(len(loads)), turns), "address": address, "value": value}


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
    return interleaved(loads, turns)


def run(trace, prefetcher="mined-prefetch", changes=SMALL, **options):
    return simulate(trace, prefetcher=prefetcher, parameters=changes, **options)


@pytest.mark.parametrize("source", SOURCES)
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


def by_caller(turns=8000):
    """One load opens a record. The PC of the miss two before it says which line is read next."""
    random = np.random.default_rng(0)
    lines = random.integers(0, 1 << 28, (turns, 4))
    kinds = random.integers(0, 4, turns)
    lines[:, 3] = lines[:, 2] + 3 + 2 * kinds
    pcs = np.column_stack([0x100 + 4 * kinds, *(np.full(turns, pc) for pc in (8, 12, 16))])
    return {"pc": pcs.ravel(), "address": 64 * lines.ravel()}


@pytest.mark.parametrize("source", SOURCES)
def test_a_wildcard_context_is_mined_and_the_vote_lacks_it(source):
    changes = SMALL | {"confidence": 0.6}
    found = run(by_caller(), changes=changes, source=source, warmup="60%")["prefetch"]
    if source == "vote":
        assert found["requested"] + found["beyond"]["requested"] < 100
        return
    assert found["levels"]["L2"]["coverage"] == pytest.approx(1 / 4, abs=0.01)
    assert found["overall_accuracy"] > 0.98
    assert all(rule["rule"].startswith("pc 0xc, pc_2 ") for rule in found["top_rules"][:4])


def test_the_reach_follows_the_latency_and_busy_mshrs_send_it_to_the_next_level():
    trace = interleaved([(64 * 7 * np.arange(20_000), 0)], 20_000)

    def reach(**changes):
        changes = SMALL | {"starter": False, "core.mshrs": [32, 64, 64]} | changes
        found = run(trace, changes=changes, source="lvp", warmup="50%")["prefetch"]
        assert found["late"] + found["beyond"]["late"] < 100
        return found

    found = reach(**{"core.memory_cycles": 30})
    assert found["timely_coverage"] > 0.99 and list(found["levels"]) == ["L1"]
    found = reach(**{"core.memory_cycles": 1500})  # 30 strides
    assert found["timely_coverage"] > 0.99 or found["levels"]["L2"]["coverage"] > 0.99
    assert found["overall_accuracy"] > 0.99
    found = reach(busy_limit=0)
    assert found["requested"] == 0 and found["levels"]["L2"]["coverage"] > 0.99


def test_a_doubtful_rule_is_silenced_when_the_bus_is_busy():
    random = np.random.default_rng(0)
    first = 64 * random.integers(0, 1 << 28, TURNS)
    second = np.where(random.random(TURNS) < 0.6, first + 3 * 64, first)
    trace = interleaved([(first, 0), (second, 0)], TURNS)

    def used(line_cycles):
        changes = SMALL | {"core.line_cycles": line_cycles}
        found = run(trace, changes=changes, source="lvp", warmup="50%")["prefetch"]
        return found["hits_by_kind"]["deltas"] / (0.6 * TURNS / 2)

    assert used(5) > 0.9 and used(55) < 0.2


def test_a_starter_serves_a_new_phase_before_any_round_ends():
    trace = interleaved([(64 * 100 * np.arange(3000), 0)], 3000)
    found = run(trace, changes=SMALL | {"mining_rate": 0.001})["prefetch"]
    assert found["rules"] == 0 and found["coverage"] > 0.99


def test_dropped_requests_are_asked_for_again():
    starts = np.random.default_rng(0).integers(0, 1 << 28, (1500, 1))
    trace = {
        "pc": np.tile(4 + 4 * np.arange(24), 1500),
        "address": 64 * (starts + range(24)).ravel(),
    }
    tight = SMALL | {"core.mshrs": [4, 4, 64], "core.pq_size": [1, 1, 8], "core.access_cycles": 70}
    with_queue, without = (
        run(trace, changes=tight | {"retries": n}, source="lvp", warmup="50%") for n in (128, 1)
    )
    assert with_queue["prefetch"]["beyond"]["dropped"] > 0
    assert with_queue["caches"][1]["misses"] <= without["caches"][1]["misses"]


def test_a_line_that_awaits_its_use_is_not_asked_for_again():
    trace = interleaved([(64 * 7 * np.arange(3000), 0)], 3000)  # the starters overlap
    filtered, plain = (
        run(trace, changes=SMALL | {"mining_rate": 0.001, "filters": filters})["prefetch"]
        for filters in (True, False)
    )
    assert filtered["coverage"] == plain["coverage"] > 0.99
    assert filtered["redundant"] < 300 and plain["redundant"] > 8000


def test_a_pointer_is_followed_however_long_before_its_use_it_is_loaded():
    random = np.random.default_rng(0)
    turns = 1500
    nodes = (1 << 40) + 64 * random.integers(0, 1 << 24, turns)
    noise = random.integers(1 << 50, 1 << 51, (216, turns))
    hits = [(0x2000, values) for values in noise[:200]]
    misses = [(addresses, 0) for addresses in noise[200:]]
    trace = interleaved([(0x1000, nodes), *hits, *misses, (nodes + 8, 0)], turns)
    found = run(trace, changes=CLOCK, source="lvp", warmup="60%")["prefetch"]
    assert found["top_rules"][0]["rule"] == "pc 0x4 -> value +0x8"
    assert found["timely"] == pytest.approx(0.4 * turns, abs=2)


def neighbours(loads=12, turns=1000):
    """Each load reads a record of two lines. After them, another load fills a dense region."""
    random = np.random.default_rng(0)
    starts = random.integers(0, 1 << 28, (turns, loads))
    records = np.stack([starts, starts + 100 + np.arange(loads)], axis=2).reshape(turns, -1)
    dense = 32 * random.integers(0, 1 << 23, (turns, 1)) + random.permuted(
        np.tile(np.arange(32), (turns, 1)), axis=1
    )
    pcs = np.tile(np.append(4 + 4 * np.arange(2 * loads), np.full(32, 0x400)), turns)
    return {"pc": pcs, "address": 64 * np.hstack([records, dense]).ravel()}


@pytest.mark.parametrize("source", ["lvp", "vote", "spam"])
def test_a_load_with_many_patterns_leaves_room_for_those_of_the_others(source, tmp_path):
    path = tmp_path / "t.json"
    run(neighbours(), changes=CLOCK | {"miner_bytes": 1 << 19}, source=source, save_table=path)
    rules = {(rule.get("pc"), *rule["deltas"]) for rule in json.loads(path.read_text())["rules"]}
    assert rules >= {(4 + 8 * load, 100 + load) for load in range(12)}


def test_a_table_at_l2_does_not_run_ahead_of_the_prefetches_of_l1():
    trace = interleaved([(64 * 7 * np.arange(20_000), 0)], 20_000)
    changes = CLOCK | {"ip-stride.cross_pages": True, "ip-stride.degree": 8}
    found = run(trace, ["ip-stride", "mined-prefetch-l2"], changes, source="lvp", warmup="50%")
    inner, outer = found["prefetchers"]
    assert inner["timely"] > 9900
    assert outer["mining"]["rounds"] and outer["requested"] == 0


def test_rules_wait_for_the_miner_and_the_future_changes_none(monkeypatch):
    slow = run(program(), changes=SMALL | {"mining_rate": 0.001, "starter": False})["prefetch"]
    assert slow["requested"] == 0 and slow["mining"]["sampled"] > 0
    whole, other = program(), program(1, stride=7)
    half = len(whole["pc"]) // 2
    changed = {name: np.concatenate([whole[name][:half], other[name][half:]]) for name in whole}
    first, second = (run(trace)["prefetch"] for trace in (whole, changed))
    early = [[r for r in x["mining"]["rounds"] if r["start"] < 50 * half] for x in (first, second)]
    assert early[0] == early[1] and len(early[0]) > 2
    assert first["top_rules"] != second["top_rules"]
    monkeypatch.setattr("lvpsim.trace.arrays._ROWS", 7001)
    assert run(whole)["prefetch"] == first


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("limit", [1 << 16, 1 << 18])
def test_miner_bytes_bounds_the_miner(source, limit):
    changes = CLOCK | {"miner_bytes": limit}
    found = run(program(turns=6000), changes=changes, source=source, warmup="60%")["prefetch"]
    assert limit / 2 < found["mining"]["memory_bytes"] <= limit
    assert found["coverage"] > 0.45


def test_a_fixed_table_is_seeded_saved_and_silenced_when_stale(tmp_path):
    path = tmp_path / "t.json"
    trained = run(program(), train=program(1), save_table=path)
    assert "mining" not in trained["prefetch"] and not trained["oracle"]
    assert trained["prefetch"]["timely_coverage"] == pytest.approx(3 / 4, abs=0.02)
    again = run(program(), path, CLOCK)["prefetch"]
    assert all(again[key] == trained["prefetch"][key] for key in ("requested", "timely", "unused"))
    assert list_rules(path) == again["top_rules"]
    assert run(program(1), path, CLOCK)["oracle"]
    warmed = run(program(), warmup="30%")
    assert warmed["prefetch"]["timely_coverage"] > 0.72 and not warmed["oracle"]
    stale = program()
    stale["address"][7::8] += 64  # the record's second line has moved
    stale = run(stale, path, CLOCK)["prefetch"]
    assert stale["overall_accuracy"] > 0.95  # unsilenced, its rule would make that 2/3


def test_a_table_keeps_within_its_bits_and_takes_the_best_first():
    tiny = {"budget_bits": 1600, "histories": 2, "starter": False}
    assert resolve("mined-prefetch", tiny).parameters.sizes.sets == 1
    turns, loads = np.arange(4000)[:, None], np.arange(12)
    steps = turns // np.where(loads < 8, 4, 1)  # the last four miss most
    address = (loads << 32) + 64 * (3 + loads) * steps
    trace = {"pc": np.tile(1 + loads, len(turns)), "address": address.ravel()}
    found = run(trace, changes=SMALL | tiny, warmup="50%")["prefetch"]
    assert found["storage_bits"] <= 1600 and found["rules"] == 8
    assert found["levels"]["L2"]["coverage"] == pytest.approx(5 / 6, abs=0.02)
    with pytest.raises(InputError, match="budget_bits must be"):
        resolve("mined-prefetch", {"budget_bits": 100})


@pytest.mark.parametrize(("design", "least"), [("mined-prefetch", 1374), ("mined-temporal", 1757)])
def test_every_small_budget_has_room_for_rules(design, least):
    model = type(resolve(design).parameters)
    for budget in range(least, 2500):
        p = model(budget_bits=budget)
        assert p.sizes.sets and p.bits_with(p.sizes) <= budget


@given(st.integers(0, contexts.VALUE - 1), st.integers(0, (1 << 62) - 1))
def test_a_context_is_saved_by_the_names_of_its_items(mask, items):
    items &= int(contexts.HELD[mask])
    assert contexts.packed(contexts.unpacked(mask, items)) == (mask, items)


def counts(result):
    return [result["prefetch"][fate] for fate in FATES]


def test_a_table_of_version_1_keeps_its_counts_and_can_be_mined_on():
    path = DATA / "v1.prefetch-table.json"
    as_released = [0, 11978, 35997, 1, 0, 24]
    assert counts(run(program(5), path, CLOCK)) == as_released
    assert run(program(5), path, CLOCK, source="lvp")["prefetch"]["timely_coverage"] > 0.72


@pytest.mark.parametrize(
    ("version", "fates", "bits"),
    [(2, [0, 0, 34555, 1, 1161, 62], 262_024), (3, [0, 0, 35964, 1, 0, 12], 262_088)],
)
def test_a_later_table_keeps_its_counts_when_it_is_saved_again(tmp_path, version, fates, bits):
    path = tmp_path / "t.json"
    found = run(program(5), DATA / f"v{version}.prefetch-table.json", CLOCK, save_table=path)
    assert counts(found) == counts(run(program(5), path, CLOCK)) == fates
    assert found["prefetch"]["storage_bits"] == bits


@pytest.mark.parametrize(
    ("version", "change"),
    [
        (1, {"deltas": [1, 99], "context": "pc"}),
        (1, {"feature": 1 << 40}),
        (1, {"shift": 64}),
        (2, {"items": {}, "deltas": [1, 99]}),
        (2, {"items": {"delta": 1 << 40}, "deltas": [1]}),
        (2, {"items": {"colour": 1}, "deltas": [1]}),
        (2, {"shift": 64}),
    ],
)
def test_a_damaged_table_is_refused(tmp_path, version, change):
    table = json.loads((DATA / f"v{version}.prefetch-table.json").read_text())
    table["rules"][0] |= change
    (tmp_path / "t.json").write_text(json.dumps(table))
    with pytest.raises(InputError, match=r"t\.json: rules\[1\]"):
        list_rules(tmp_path / "t.json")


def test_a_source_of_ones_own_decides_the_rules(tmp_path):
    def found(body):
        (tmp_path / "own.py").write_text(
            "from lvpsim.plugin import PrefetchPattern\n"
            f"def propose_prefetches(state, samples, work):\n    return {body}\n"
        )
        changes = SMALL | {"starter": False}
        return run(program(), changes=changes, source=tmp_path / "own.py", warmup="60%")["prefetch"]

    assert found("[]")["requested"] == 0
    fives = "samples.right & (samples.numbers == 5)[samples.task] & (samples.pc == 12)[:, None]"
    rules = found(f"[PrefetchPattern(*at) for at in zip(*({fives}).nonzero())]")["top_rules"]
    assert [rule["rule"] for rule in rules] == ["pc 0xc -> lines +5"]
    with pytest.raises(InputError, match=r"own\.py.*some of delta"):
        found("[PrefetchPattern(0, 0, ['colour'])]")
