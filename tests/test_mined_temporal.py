"""Mined sequences of lines: each source against a plain count, and the ways that they take."""

import json
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from helpers import DATA
from hypothesis import given, settings
from hypothesis import strategies as st

from lvpsim import InputError, list_rules, simulate
from lvpsim.hardware.memory.counters import FATES
from lvpsim.hardware.rules.temporal.log import MISS
from lvpsim.mining.query import Work
from lvpsim.sources.temporal import excerpts
from lvpsim.sources.temporal.pairs import SOURCES

MACHINE = {"core.access_cycles": 100, "core.caches": "8K:8,32K:8,256K:16"}


def walks(turns=5, lines=8000, noise=0.03, seed=0):
    """A list of scattered lines, walked again and again. It is twice the last-level cache."""
    random = np.random.default_rng(seed)
    walked = np.tile(random.integers(0, 1 << 24, lines), turns)
    is_noise = random.random(len(walked)) < noise
    walked[is_noise] = random.integers(0, 1 << 24, is_noise.sum())
    return {"pc": np.full(len(walked), 4), "address": 64 * walked}


def run(trace, prefetcher="mined-temporal", changes=None, **options):
    parameters = MACHINE | (changes or {})
    return simulate(trace, prefetcher=prefetcher, parameters=parameters, **options)


def excerpts_of(lines, span):
    misses = np.zeros(len(lines) + span, MISS)
    misses["line"] = [*lines, *range(100, 100 + span)]
    index = excerpts.new_index(4096)
    excerpts.link(index, misses, 0, len(misses), 0)
    return excerpts.excerpts_of(index, misses, 0, 0, len(lines), span)


@given(st.lists(st.integers(0, 14), min_size=8, max_size=30), st.integers(1, 5))
@settings(max_examples=25)
def test_the_sources_equal_a_plain_count(lines, span):
    lines = [line for i, line in enumerate(lines) if lines[:i].count(line) < excerpts.OCCURRENCES]
    after = Counter(
        (a, b) for i, a in enumerate(lines) for b in set(lines[i + 1 : i + 1 + span]) - {a}
    )
    frequent = {pair for pair, count in after.items() if count >= 2 and lines.count(pair[1]) >= 2}
    adjacent = Counter(pair for pair in pairwise(lines) if len(set(pair)) == 2)
    e = excerpts_of(lines, span)
    for name, source in SOURCES.items() if len(e.lines) > 1 else ():
        pairs = source(e, 1000, Work())
        found = zip(e.lines[pairs.anchors], e.lines[pairs.followers], strict=True)
        found = {(a, b) for a, b in found if a != b}
        if name in ("spam", "kisp", "bbs"):
            assert found == frequent, name
        elif name == "stream":  # an episode's occurrences may not overlap
            assert {pair for pair, n in adjacent.items() if n >= 2} <= found <= frequent
        elif name == "lvp":
            assert {pair for pair, n in adjacent.items() if n >= 2} <= found


@pytest.mark.parametrize("source", SOURCES)
def test_each_source_learns_a_walk(source):
    found = run(walks(), changes={"mining_rate": 64}, source=source, warmup="80%")["prefetch"]
    assert found["timely_coverage"] > 0.8 and found["overall_accuracy"] > 0.9
    assert found["hits_by_kind"]["sequence"] > 0.8 * 8000
    assert found["top_rules"][0]["rule"].startswith("after 0x")
    assert found["storage_bits"] <= 8 * 32 * 1024 and found["most_llc_ways"] == 8


def test_it_needs_two_walks_and_takes_no_way_without_them():
    for trace in (walks(2, noise=1), walks(1)):
        result = run(trace)
        assert result["prefetch"]["mean_llc_ways"] == result["prefetch"]["rules"] == 0
    assert run(walks(2, noise=0))["prefetch"]["hits_by_kind"]["sequence"] == 0
    assert run(walks(), "mined-prefetch")["prefetch"]["coverage"] < 0.01


def test_the_share_of_the_cache_bounds_the_sequences():
    found = run(walks(), changes={"llc_share": 1 / 16}, source="lvp", warmup="80%")["prefetch"]
    room = 256 * 3  # one way of 256 sets
    assert found["mean_llc_ways"] == 1 and room / 2 < found["rules"] <= room
    assert 0.1 < found["coverage"] <= 5 * room / 8000


def test_ways_go_back_when_the_walks_end():
    first, rest = walks(), walks(50, noise=1, seed=1)
    trace = {name: np.concatenate([first[name], rest[name]]) for name in first}
    found = run(trace, source="lvp", warmup="95%")["prefetch"]
    assert found["mining"]["installed"] > 1000 and found["mean_llc_ways"] < 2


@pytest.mark.parametrize(("limit", "learns"), [(1 << 16, False), (1 << 19, True)])
def test_miner_bytes_bounds_the_log(limit, learns):
    found = run(walks(), changes={"miner_bytes": limit})["prefetch"]
    assert found["mining"]["memory_bytes"] <= limit
    assert (found["coverage"] > 0.3) == learns


def test_a_table_is_mined_from_the_warm_up_and_saved(tmp_path, monkeypatch):
    path = tmp_path / "t.json"
    fixed = run(walks(), warmup="60%", save_table=path)
    assert "mining" not in fixed["prefetch"] and not fixed["oracle"]
    assert fixed["prefetch"]["coverage"] > 0.75
    assert len(list_rules(path)) == fixed["prefetch"]["rules"]
    assert run(walks(), path)["prefetch"]["coverage"] > 0.75
    online = run(walks(3))["prefetch"]
    monkeypatch.setattr("lvpsim.trace.arrays._ROWS", 7001)
    assert run(walks(3))["prefetch"] == online


@pytest.mark.parametrize("version", [1, 2])
def test_a_saved_table_keeps_its_counts_and_a_damaged_one_is_refused(tmp_path, version):
    path = DATA / f"v{version}.temporal-table.json"
    found = run(walks(), path)["prefetch"]
    assert [found[fate] for fate in FATES] == [0, 0, 872, 15, 18, 0]
    table = json.loads(path.read_text())
    table["sequences"][0][1][0] = 1 << 40
    (tmp_path / "t.json").write_text(json.dumps(table))
    with pytest.raises(InputError, match=r"t\.json: sequences\[1\]"):
        list_rules(tmp_path / "t.json")


def test_a_source_of_ones_own_decides_the_sequences(tmp_path):
    def found(more):
        source = tmp_path / "own.py"
        source.write_text("def propose_prefetches(state, samples, work):\n    return []\n" + more)
        return run(walks(), source=source, warmup="80%")["prefetch"]

    head = "def propose_sequences(state, misses, work):\n    return "
    assert found("")["rules"] == 0
    assert (
        found(head + "[misses.line[i : i + 6] for i in range(len(misses.line))]")["coverage"] > 0.7
    )
    with pytest.raises(InputError, match=r"own\.py.*not among the misses"):
        found(head + "[[-1, -2]]")
