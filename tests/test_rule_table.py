import json
from collections import defaultdict

import numpy as np
import pytest
from helpers import DATA, pairs_of, plain_verdicts, verdicts, write_csv
from hypothesis import given
from hypothesis import strategies as st
from test_lvp_miner import normalize

from lvpsim import InputError, convert, list_rules, simulate
from lvpsim.designs.resolve import resolve
from lvpsim.files import bundled
from lvpsim.hardware.rules import storage
from lvpsim.hardware.rules.value.rule import Rule
from lvpsim.mining.lvp.sequences import SequenceCounter
from lvpsim.mining.lvp.shapes import Shapes
from lvpsim.sim.scoring import Scorer
from lvpsim.sources.value.encode import as_cycles, as_it_stands, as_strides

UNLIMITED = {"budget_bits": 1 << 20, "depth": 6, "counter_bits": 0, "history_tag_bits": 15}
PLAIN_COUNTER = {"counter_bits": 3, "odds": 1, "caution_bits": 0}
few_values = st.lists(
    st.tuples(st.sampled_from([4, 8]), st.integers(0, 2)), min_size=30, max_size=300
)


def loads(*streams):
    """Streams of values, a turn each, as (pc, value) pairs."""
    return [(pc, value) for turn in zip(*(s for _, s in streams), strict=True)
            for (pc, _), value in zip(streams, turn, strict=True)]  # fmt: skip


def miner_counts(pairs, cutoff):
    """Each shape's count before shift merging."""
    shapes = Shapes(10**6)
    for pc in {pc for pc, _ in pairs}:
        stream = np.array([value for other, value in pairs if other == pc], np.uint64)
        shapes.add(SequenceCounter(1, cutoff, 2, 10**6).count(stream), 1)
    index, counts = shapes._trie
    names = [[]]
    for key in index.keys[1 : index.size[0] + 1].tolist():
        names.append([*names[key >> 32], "*ABCDEFG"[key & 0xFF]])
    return {" ".join(name): int(count) for name, count in zip(names, counts, strict=False)}


@given(
    few_values,
    st.text("AB*C", min_size=0, max_size=5).filter(lambda s: s.count("*") <= 2),
    st.data(),
)
def test_with_no_delay_and_no_limit_the_table_counts_as_the_miner(pairs, middle, data):
    context = normalize("A" + middle).split()
    pattern = [*context, data.draw(st.sampled_from(sorted(set(context) - {"*"})))]
    design = resolve("mined-8k", UNLIMITED)
    rule = Rule(shape=as_it_stands(pattern, design.parameters))
    found = verdicts(design, pairs, 0, rules=[rule])
    assert found.count(1) == miner_counts(pairs, len(pattern)).get(" ".join(pattern), 0)


def test_a_wildcard_pattern_tests_one_bit():
    shape = as_it_stands(["A", "*", "A", "A"], resolve("mined-8k").parameters)
    assert shape.care.bit_count() == 1


class PlainTable:
    """Rules as they read, on whole histories of values."""

    def __init__(self, rules):
        self.rules, self.values, self.counters = rules, defaultdict(list), [7] * len(rules)

    def guess(self, meaning, past, k):
        kind, *detail = meaning
        if kind == "constant":
            return detail[0]
        if kind == "stride":
            steps = np.diff(past[-detail[0] - 2 :])
            if len(past) >= detail[0] + 2 and len(set(steps)) == 1:
                return past[-1] + (k + 1) * int(steps[0])
        elif kind == "cycle":
            period, run = detail
            recent = past[-run - period :]
            if len(past) >= run + period and recent[period:] == recent[:-period]:
                return (recent[-period:] * (k + 1))[k]
        else:
            pattern = detail[0].split()
            known = [*past, *[None] * k][1 - len(pattern) :]
            seen = ["*" if s == "*" else v for s, v in zip(pattern, known, strict=False)]
            if len(known) == len(pattern) - 1 and None not in seen:
                value = known[pattern.index(pattern[-1])]
                return value if normalize([*seen, value]).split() == pattern else None
        return None

    def predict(self, pc, k):
        tiers = []
        for owner in (pc, None):
            guesses = [
                (i, self.guess(meaning, self.values[pc], k))
                for i, (rule_pc, meaning) in enumerate(self.rules)
                if rule_pc == owner
            ]
            tiers += [guess for guess in guesses if guess[1] is not None][:1]
        speaking = [(i + 1, value) for i, value in tiers if self.counters[i] == 7]
        return *(speaking or [(0, None)])[0], tiers

    def update(self, pc, value, tiers):
        self.values[pc].append(value)
        for i, guess in tiers:
            self.counters[i] = min(self.counters[i] + 1, 7) * (guess == value)


stretches = st.lists(
    st.tuples(
        st.sampled_from([4, 8, 12]),
        st.lists(st.integers(0, 3), min_size=1, max_size=3),
        st.sampled_from([0, 0, 1]),
        st.integers(1, 25),
    ),
    min_size=1,
    max_size=12,
)


@given(stretches, st.integers(0, 5), st.lists(st.integers(0, 99), max_size=3))
def test_equals_a_plain_table(stretches, delay, cuts):
    # Each load starts with values that no constant serves, so that it has a history.
    pairs = [(pc, 99) for pc in (4, 8, 12)]
    pairs += [
        (pc, x + step * i) for pc, cycle, step, n in stretches for i in range(n) for x in cycle
    ]
    design = resolve("mined-32k", PLAIN_COUNTER)
    p = design.parameters
    meanings = [
        (None, ("cycle", 3, 4)),
        (None, ("stride", 2)),
        (None, ("pattern", "A * A * A")),
        (4, ("pattern", "A B B A")),
        (4, ("constant", 1)),
        (8, ("cycle", 2, 2)),
    ]
    rules = []
    for pc, (kind, *detail) in meanings:
        if kind == "constant":
            rules.append(Rule(pc=pc, constant=detail[0]))
        elif kind == "pattern":
            rules.append(Rule(pc=pc, shape=as_it_stands(detail[0].split(), p)))
        else:
            shapes = (
                as_strides(["A", "A"], p)
                if kind == "stride"
                else as_cycles(list("ABC"[: detail[0]]), p)
            )
            rules.append(Rule(pc=pc, shape=next(s for s in shapes if s.run == detail[-1])))
    assert verdicts(design, pairs, delay, cuts, rules) == plain_verdicts(
        PlainTable(meanings), pairs, delay
    )


@pytest.mark.parametrize("delay", [0, 1, 7, 32, 200])
@pytest.mark.parametrize("cycle", [[0, 1, 1], [0, 1, 2]])
def test_period_3_carries_over_to_other_values_and_other_pcs(tmp_path, cycle, delay):
    train = loads(*[(0x400 + 4 * i, [10 * i + x for x in cycle] * 1000) for i in range(3)])
    test = loads(*[(0x9000 + 4 * i, [777 * (i + x + 5) for x in cycle] * 1000) for i in range(2)])
    train, test = write_csv(tmp_path / "a.csv", train), write_csv(tmp_path / "b.csv", test)
    result = simulate(test, "mined-8k", train=train, update_delay=delay, warmup="10%")
    assert result["value"]["hit_rate"] == result["value"]["accuracy"] == 1
    assert result["hits_by_context"]["any_load"] == result["value"]["correct"]
    assert not result["oracle"]
    assert simulate(test, "stride-8k", update_delay=delay)["value"]["hit_rate"] == 0


@pytest.mark.parametrize("delay", [0, 1, 9])
def test_a_planted_wildcard_is_the_rule_that_predicts(tmp_path, delay):
    def trace(name, pc, seed):
        values = np.random.default_rng(seed).integers(1, 2**60, 8000)
        values[::2] = values[0]
        return write_csv(tmp_path / name, [(pc, value) for value in values.tolist()])

    result = simulate(trace("a", 4, 1), "mined-8k", train=trace("b", 8, 2), update_delay=delay)
    assert result["hits_by_kind"]["wildcard"] == result["value"]["correct"] > 3950
    assert result["value"]["accuracy"] == 1


def test_the_path_tells_a_loads_constants_apart(tmp_path):
    choices = np.random.default_rng(0).integers(1, 4, 6000).tolist()
    pairs = [pair for i, c in enumerate(choices) for pair in [(16 * c, i * i), (4, 1000 + c)]]
    trace = write_csv(tmp_path / "t", pairs)
    for source, context in (("vote", "pc_path"), ("lvp", "pc_wildcard")):
        result = simulate(trace, "mined-8k", warmup="50%", parameters={"seed_source": source})
        assert result["hits_by_context"][context] > 0.98 * 3000


def test_random_values_give_no_rules(tmp_path):
    values = np.random.default_rng(0).integers(0, 4, 20_000).tolist()
    result = simulate(write_csv(tmp_path / "t", [(4, v) for v in values]), "mined-8k", warmup="50%")
    assert result["rules"] == result["value"]["predicted"] == 0


def test_a_stale_rule_falls_silent_and_recovers():
    pairs = [(4, 1)] * 10 + [(4, 2)] * 50 + [(4, 1)] * 10
    found = verdicts(resolve("mined-8k", PLAIN_COUNTER), pairs, 0, rules=[Rule(pc=4, constant=1)])
    assert found == [1] * 10 + [-1] + [0] * 56 + [1] * 3


def test_short_tags_alias():
    rules, strangers = [Rule(pc=4 * i, constant=1) for i in range(1, 200)], range(4000, 8000, 4)
    for bits, aliases in ((4, True), (16, False)):
        design = resolve("mined-8k", {"tag_bits": bits, "paths": []})
        assert any(verdicts(design, [(pc, 1) for pc in strangers], 0, rules=rules)) == aliases


@pytest.mark.parametrize("design", ["mined-8k", "stride", "last-value", "last-value-ideal"])
def test_changing_the_future_changes_no_earlier_prediction(tmp_path, monkeypatch, design):
    found = []
    monkeypatch.setattr(
        Scorer, "add", lambda scorer, values, verdicts, hows: found.append(verdicts)
    )
    pairs = loads((4, [7] * 1200), (8, range(1200)), (12, [1, 2, 2] * 400), (16, [5, 6] * 600))
    runs = []
    for turn in (len(pairs), 3000, 2001):
        future = [(pc + 4 * (i % 2), i * i) for i, (pc, _) in enumerate(pairs[turn:])]
        found.clear()
        simulate(write_csv(tmp_path / "t", pairs[:turn] + future), design, warmup=2000)
        runs.append(np.concatenate(found))
        assert runs[-1][:turn].tolist() == runs[0][:turn].tolist()
    assert (runs[0][2000:3000] > 0).any()
    assert runs[0].tolist() != runs[1].tolist()


def test_a_prediction_does_not_depend_on_values_in_flight(tmp_path):
    table = storage.load(DATA / "v1.table.json")
    design, pairs = resolve(DATA / "v1.table.json"), pairs_of(DATA / "v1.lvt")
    changed = [(pc, 12345 if 500 <= i < 532 else value) for i, (pc, value) in enumerate(pairs)]
    before, after = (np.abs(verdicts(design, p, 32, rules=table.rules)) for p in (pairs, changed))
    assert before[500:533].any()
    assert before[:533].tolist() == after[:533].tolist() != before.tolist() != after.tolist()


def test_a_saved_table_gives_the_same_run(tmp_path):
    trace, saved = DATA / "v1.lvt", tmp_path / "table.json"
    first = simulate(trace, "mined-8k", warmup="50%", save_table=saved)
    second = simulate(trace, saved, warmup="50%")
    assert first == second | {"design": "mined-8k"}
    rules = list_rules(saved)
    assert sum(rule["hits"] for rule in rules) == first["value"]["correct"] > 0
    assert sum(rule["predicted"] for rule in rules) == first["value"]["predicted"]
    assert all(rule["support"] >= 6 and rule["confidence"] >= 0.99 for rule in rules)


def test_training_on_the_scored_loads_is_labelled(tmp_path):
    trace, saved = DATA / "v1.lvt", tmp_path / "table.json"
    convert(trace, tmp_path / "copy.csv")
    assert simulate(trace, "mined-8k", train=tmp_path / "copy.csv")["oracle"]
    assert not simulate(trace, "mined-8k", warmup="50%", save_table=saved)["oracle"]
    assert simulate(trace, saved, warmup="10%")["oracle"]


def test_a_long_training_trace_is_sampled_throughout(tmp_path):
    pairs = [(4, 1)] * 20_000 + [(8, 2)] * 20_000
    trace = write_csv(tmp_path / "t", pairs)
    simulate(
        trace, "mined-8k", train=trace, parameters={"window": 4096}, save_table=tmp_path / "t.json"
    )
    constants = {
        r["pattern"]: r["hits"] for r in list_rules(tmp_path / "t.json") if r["kind"] == "constant"
    }
    assert constants == {"0x1": 20_000, "0x2": 20_000}


def test_version_2_predicts_as_when_it_was_saved():
    rules = list_rules(DATA / "v2.table.json")
    assert {"copy", "stored_copy", "address"} <= {rule["kind"] for rule in rules if rule["hits"]}
    assert any("caller 1 is" in rule["context"] and rule["hits"] for rule in rules)
    result = simulate(bundled("traces") / "samples" / "perl.lvt", DATA / "v2.table.json")
    no_places = {"place": None, "producer": None}  # they depend on the machine's binaries
    assert [rule | no_places for rule in result["top_rules"]] == [
        rule | no_places for rule in rules[:10]
    ]
    assert result["value"]["correct"] == sum(rule["hits"] for rule in rules)


def test_version_1_predicts_as_when_it_was_saved():
    rules = list_rules(DATA / "v1.table.json")
    assert any("path" in rule["context"] and rule["hits"] for rule in rules)
    assert simulate(DATA / "v1.lvt", DATA / "v1.table.json")["top_rules"] == rules[:10]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t.update(version=3), "needs a newer lvpsim"),
        (lambda t: t["rules"][0]["shape"].update(distance=60), "rule 1 needs a longer history"),
        (lambda t: t["rules"].extend(t["rules"][-1:] * 4), "finds its set full"),
        (lambda t: t["rules"][-1].update(pc="0x" + "f" * 17), r"rules\[\d+\].pc"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, change, cause):
    table = json.loads((DATA / "v1.table.json").read_text())
    change(table)
    (tmp_path / "t.json").write_text(json.dumps(table))
    with pytest.raises(InputError, match=cause):
        simulate(DATA / "v1.lvt", tmp_path / "t.json")
