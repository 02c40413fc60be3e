"""The field's predictors, beside plain versions and on the patterns that each was made for."""

import numpy as np
import pytest
from helpers import DATA, plain_verdicts, verdicts, write_csv
from hypothesis import given
from hypothesis import strategies as st

from lvpsim import InputError, catalog, simulate
from lvpsim.designs.resolve import resolve

M = 2**64
MIX = 0x9E3779B97F4A7C15
stretch = st.tuples(
    st.lists(st.integers(1, 3), min_size=1, max_size=2),
    st.lists(st.sampled_from([0, 5, M - 3]), min_size=1, max_size=4),
    st.sampled_from([0, 0, 8, M - 1]),
    st.integers(1, 20),
)
traces = st.lists(stretch, min_size=1, max_size=6).map(
    lambda parts: [
        (4 * pc, (cycle[i % len(cycle)] + i * step) % M)
        for pcs, cycle, step, n in parts
        for i in range(n)
        for pc in pcs
    ]
)
delays, cuts = st.integers(0, 5), st.lists(st.integers(0, 80), max_size=4)
counters = st.sampled_from(
    [{"threshold": 1}, {"threshold": 3}, {"counter": "saturating", "threshold": 2, "penalty": 1}]
)


class Plain:
    """Loads never collide here. A new one gets an entry at one update in 8."""

    def __init__(self, parameters):
        self.p, self.loads, self.updates = parameters, {}, -1

    def recount(self, count, right):
        if self.p.counter == "saturating":
            return min(count + 1, 3) if right else max(count - 1, 0)
        return min(count + 1, self.p.threshold) * right

    def update(self, pc, value, note):
        self.updates += 1
        if pc in self.loads:
            self.learn(self.loads[pc], value)
        elif self.updates * MIX % M < M // 8:
            self.loads[pc] = self.fresh(value)

    def predict(self, pc, in_flight):
        return (*self.guess(self.loads[pc], in_flight), None) if pc in self.loads else (0, 0, None)


class LastFour(Plain):
    def fresh(self, value):
        return [[value] * 4, [0] * 4]

    def learn(self, entry, value):
        counts = [self.recount(count, old == value) for old, count in zip(*entry, strict=True)]
        entry[:] = [value, *entry[0][:3]], counts

    def guess(self, entry, in_flight):
        period = entry[1].index(max(entry[1])) + 1
        future = entry[0][:period][::-1] * (in_flight + 1)
        return max(entry[1]) >= self.p.threshold, future[in_flight]


class Contexts(Plain):
    """FCM, or DFCM, with whole values for contexts. A new context also waits for an entry."""

    def __init__(self, parameters, differential):
        super().__init__(parameters)
        self.differential = differential
        self.followers = {(None, ()): (0, 0)}  # its tag is that of an empty entry

    def fresh(self, value):
        return {"context": (), "last": value, "confidence": 0}

    def key(self, pc, context):
        return None if self.p.shared else pc, context

    def update(self, pc, value, guess):
        self.pc, self.guessed = pc, guess
        super().update(pc, value, guess)

    def learn(self, entry, value):
        if self.guessed is not None:
            entry["confidence"] = self.recount(entry["confidence"], self.guessed == value)
        step = (value - entry["last"] * self.differential) % M
        key = self.key(self.pc, entry["context"])
        if key in self.followers:
            old, count = self.followers[key]
            raised = min(count + 1, self.p.context_threshold)
            self.followers[key] = old if count else step, raised if old == step else 0
        elif self.updates * MIX % M < M // 8:
            self.followers[key] = step, 0
        entry.update(context=(*entry["context"], step)[-self.p.order :], last=value)

    def predict(self, pc, in_flight):
        if pc not in self.loads:
            return False, 0, None
        context, value, confidence = self.loads[pc].values()
        for _ in range(in_flight + 1):
            step, count = self.followers.get(self.key(pc, context), (0, -1))
            if count < self.p.context_threshold:
                return False, 0, None
            context = (*context, step)[-self.p.order :]
            value = (value * self.differential + step) % M
        return confidence >= self.p.threshold, value, value


@given(traces, delays, cuts, counters)
def test_last_4_value(pairs, delay, cuts, counter):
    design = resolve("last-4-value", counter)
    assert verdicts(design, pairs, delay, cuts) == plain_verdicts(
        LastFour(design.parameters), pairs, delay
    )


@pytest.mark.parametrize("name", ["fcm", "dfcm"])
@given(traces, delays, cuts, counters, st.integers(1, 3), st.integers(0, 2), st.booleans())
def test_fcm(name, pairs, delay, cuts, counter, order, steady, shared):
    pairs = pairs * 4  # long enough for contexts to get entries
    roomy = {"entries": 1 << 15, "contexts": 64, "hash_bits": 16, "context_tag_bits": 24}
    roomy |= {"order": order, "context_threshold": steady, "shared": shared}
    design = resolve(name, counter | roomy | ({"stride_bits": 64} if name == "dfcm" else {}))
    expected = plain_verdicts(Contexts(design.parameters, name == "dfcm"), pairs, delay)
    assert verdicts(design, pairs, delay, cuts) == expected


@pytest.mark.parametrize("name", ["fcm", "dfcm"])
def test_fcm_trusts_no_load_for_what_another_has_earned(name):
    """Load 8 shares the context of zeros with load 4, and leaves it too often to be trusted."""
    rare = np.random.default_rng(0).integers(1, 2**62, 3000).tolist()
    turns = ([(4, 0)] * 50 + [(8, value * (i % 8 == 0))] for i, value in enumerate(rare))
    pairs = [pair for turn in turns for pair in turn]
    found = np.array(verdicts(resolve(name), pairs, 0)).reshape(-1, 51)
    assert (found[:, :50] > 0).mean() > 0.9
    assert not found[:, 50].any()


def by_path(n):
    """Load 4's value follows from which of two loads came before it, at random."""
    sides = np.random.default_rng(0).integers(0, 2, n).tolist()
    return [
        pair
        for i, side in enumerate(sides)
        for pair in ((64 + 4 * side, i * i), (4, 1 << 40 + side))
    ]


PATTERNS = {
    "constant": [(4, 1 << 40)] * 20_000,
    "stride": [(4, 64 * i) for i in range(20_000)],
    "cycle": [(4, [3, 1 << 30, 7][i % 3]) for i in range(20_000)],
    "strides": [(4, 100 * (i // 3) + [0, 1, 7][i % 3]) for i in range(20_000)],
    "path": by_path(10_000),
    "noise": [(4, value) for value in np.random.default_rng(0).integers(0, 2**62, 20_000).tolist()],
}


@pytest.mark.parametrize(
    ("name", "learns"),
    [
        ("last-4-value-8k", "constant cycle"),
        ("fcm-8k", "constant cycle"),
        ("dfcm", "constant stride cycle strides"),
        ("dfcm-8k", "constant stride strides"),  # the cycle's strides need over 16 bits
        ("vtage-8k", "constant path"),
        ("e-stride-8k", "stride"),
        ("eves-8k", "constant stride path"),
        ("eves-32k", "constant stride path"),
    ],
)
def test_each_learns_what_it_was_made_for(name, learns):
    for pattern, pairs in PATTERNS.items():
        found = verdicts(resolve(name), pairs, 4)
        late = np.array([v for v, (pc, _) in zip(found, pairs, strict=True) if pc == 4][-2000:])
        assert (
            (late > 0).mean() > 0.98 if pattern in learns.split() else (late > 0).mean() < 0.05
        ), pattern
        assert (late < 0).mean() < 0.01, pattern


@pytest.mark.parametrize("name", ["vtage-8k", "eves-8k"])
def test_only_the_past_and_the_seed_matter(name):
    pairs = by_path(1500)
    whole = verdicts(resolve(name), pairs, 3)
    assert any(whole[:2000])
    assert verdicts(resolve(name), pairs, 3, [1, 2, 777, 778]) == whole
    assert verdicts(resolve(name), pairs[:2000] + PATTERNS["noise"][:99], 3)[:2000] == whole[:2000]
    assert verdicts(resolve(name, {"seed": 1}), pairs, 3) != whole


def test_a_probabilistic_counter_takes_the_sum_of_its_odds():
    firsts = []
    for seed in range(200):
        design = resolve("last-value", {"counter": "probabilistic", "seed": seed})
        firsts.append(verdicts(design, [(4, 9)] * 700, 0).index(1))
    assert np.mean(firsts) == pytest.approx(1 + 1 + 4 * 16 + 2 * 32, rel=0.1)


def test_the_librarys_bits():
    designs = catalog()["designs"]
    assert (designs["eves-8k"]["storage_bits"], designs["eves-32k"]["storage_bits"]) == (
        65378,
        262018,
    )
    sized = {name: int(name.split("-")[-1][:-1]) * 8192 for name in designs if name.endswith("k")}
    assert len(sized) >= 19
    for name, budget in sized.items():
        assert 0.99 * budget < designs[name]["storage_bits"] <= budget, name
    assert resolve("last-4-value", {"entries": 2}).storage_bits == 2 * (10 + 4 * (64 + 5))
    assert resolve("dfcm", {"entries": 2}).storage_bits == 2 * (10 + 4 + 5 + 18 + 64) + 4 * (
        6 + 2 + 32
    )
    vtage = resolve("vtage", {"entries": 1, "paths": [4, 8]})
    assert vtage.storage_bits == 2 * 67 + (67 + 13 + 1) + (67 + 14 + 1) + 16


def test_eves_says_where_its_latencies_come_from(tmp_path):
    assert simulate(DATA / "v1.lvt", "eves-8k")["latency_from"] == "caches"
    assert simulate(write_csv(tmp_path / "t", [(4, 1)]), "eves-8k")["latency_from"] == "fixed"


@pytest.mark.parametrize(
    ("name", "parameters", "cause"),
    [
        ("eves-8k", {"banks": 48}, "65,378|over budget_bits = 65536"),
        ("vtage-8k", {"entries": 4096}, "over budget_bits"),
        ("fcm", {"budget_bits": 10}, "over budget_bits"),
        ("eves-8k", {"banks": 3}, "banks"),
        ("stride", {"counter": "probabilistic", "odds": [3]}, "powers of two"),
        ("stride", {"penalty": 2}, "only to counter = 'saturating'"),
    ],
)
def test_impossible_designs(name, parameters, cause):
    with pytest.raises(InputError, match=cause):
        resolve(name, parameters)
