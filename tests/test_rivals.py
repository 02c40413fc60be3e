"""EgDiff, memory renaming, DLVP and EVES for loads, beside plain models and on planted programs."""

import ast
import inspect
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import verdicts as verdicts_of_pairs
from programs import HOT, jump, load, store, write_program

from lvpsim import plugin
from lvpsim.designs.resolve import resolve
from lvpsim.hardware.predictors import dlvp, egdiff, path_table, renaming
from lvpsim.progress import Progress
from lvpsim.sim.results import to_json
from lvpsim.sim.simulate import only, run_all
from lvpsim.sim.spec import spec_of

TARGET = 0x1000  # the load that is scored
TURNS = 4000
DELAY = 6
FAR = 1 << 30


def noise(rng):
    return int(rng.integers(1 << 40, 1 << 62))


def others(rng, count):
    """Loads that nothing can predict."""
    return [load(noise(rng), FAR + 8 * int(rng.integers(64)), pc=0x2000) for _ in range(count)]


def reloaded(rng, turn, plus=0):
    value = noise(rng)
    return [load(value, FAR), *others(rng, 3), load(value + plus, FAR + 8, pc=TARGET)]


def offset(rng, turn):
    return reloaded(rng, turn, 3)


def spilled(rng, turn):
    """The store is in flight, two stores back, at an address that varies."""
    value = noise(rng)
    address = HOT + 8 * int(rng.integers(8))
    between = [store(noise(rng), HOT + 512, pc=0x204), *others(rng, int(rng.integers(3)))]
    return [store(value, address), *between, load(value, address, pc=TARGET)]


def committed(rng, turn):
    """The store has committed, and lies at no fixed distance."""
    value = noise(rng)
    stores = [store(noise(rng), HOT + 512, pc=0x204) for _ in range(rng.integers(4))]
    return [
        store(value),
        *stores,
        *others(rng, DELAY + int(rng.integers(1, 4))),
        load(value, pc=TARGET),
    ]


def by_path(rng, turn):
    """The last branch says which of two stores is loaded."""
    values = noise(rng), noise(rng)
    side = int(rng.integers(2))
    stores = [store(value, HOT + 8 * i, pc=0x200 + i) for i, value in enumerate(values)]
    return [*stores, jump(0x600 + side), load(values[side], HOT + 8 * side, pc=TARGET)]


def unrelated(rng, turn):
    return [store(noise(rng), HOT + 8), *others(rng, 1), load(noise(rng), pc=TARGET)]


def scan(rng, turn):
    """An array of random bytes is read once, and another load has just brought each line."""
    ahead = load(0, HOT + 64 * (turn + 1) + 8)
    return [ahead, load(int(rng.integers(256)), HOT + 64 * turn, 1, pc=TARGET)]


PATTERNS = reloaded, offset, spilled, committed, by_path, scan, unrelated


def program_of(pattern, turns=TURNS):
    rng = np.random.default_rng(0)
    return [one for turn in range(turns) for one in pattern(rng, turn)]


@pytest.fixture(scope="module")
def traces(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planted")
    return {one: write_program(folder / one.__name__, program_of(one)) for one in PATTERNS}


def run(trace, design, **changes):
    """The result, and the verdicts of the scored load."""
    found = []
    spec = spec_of(trace, design, changes, update_delay=DELAY)
    observers = [lambda pcs, words, verdicts: found.extend(verdicts[pcs == TARGET].tolist())]
    result = to_json(spec, only(run_all([spec], Progress(False), observers)))
    return result, np.array(found)


class PlainEgDiff:
    """The places are polled from the farthest load to the nearest, and then the stores likewise."""

    def __init__(self, reach, store_reach):
        self.places = [("load", d) for d in range(reach, 0, -1)]
        self.places += [("store", d) for d in range(store_reach, 0, -1)]
        self.entries = {}

    def predict(self, pc, supplied):
        turn, difference, count = self.entries.get(pc, (0, 0, 0))
        kind, distance = self.places[turn]
        return supplied[kind][-distance] + difference if count >= SURE else None

    def update(self, pc, word, committed):
        def difference_at(turn):
            kind, distance = self.places[turn]
            return word.value - ([0] * distance + committed[kind])[-distance]

        turn, difference, count = self.entries.get(pc, (-1, None, 0))
        if difference == difference_at(turn):
            self.entries[pc] = turn, difference, count + 1
        else:
            turn = (turn + 1) % len(self.places)
            self.entries[pc] = turn, difference_at(turn), 0

    def on_store(self, pc, number):
        pass

    def on_commit(self, pc, word, number):
        pass


@dataclass
class Register:
    age: int
    value: int
    store: int | None = None  # the number of the store in flight


class PlainRenaming:
    """Nothing is ever evicted."""

    def __init__(self):
        self.registers = 0
        self.loads, self.counts, self.stores, self.writers = {}, {}, {}, {}

    def predict(self, pc, supplied):
        if self.counts.get(pc, 0) < SURE:
            return None
        register = self.loads[pc]
        return register.value if register.store is None else supplied["store"][register.store]

    def update(self, pc, word, committed):
        own = self.loads.get(pc)
        if own and own.value == word.value:
            self.counts[pc] += 1
            return
        self.counts[pc] = 0
        self.registers += 1
        new = Register(self.registers, word.value)
        writer = self.writers.get(word.address)
        if writer is None:
            self.loads[pc] = new
        else:
            oldest = min(filter(None, [own, self.stores.get(writer), new]), key=lambda r: r.age)
            self.loads[pc] = self.stores[writer] = oldest

    def on_store(self, pc, number):
        if pc in self.stores:
            self.stores[pc].store = number

    def on_commit(self, pc, word, number):
        self.writers[word.address] = pc
        if register := self.stores.get(pc):
            register.value = word.value
            if register.store is not None and register.store <= number:
                register.store = None


def plain_verdicts(model, program):
    """For each load 1, -1 or 0. A copy gets a load's prediction until that load is learned."""
    supplied = {"load": [], "store": []}
    committed = {"load": [], "store": []}
    waiting, found = [], []
    for one in program:
        waiting.append(one)
        if one.stored:
            model.on_store(one.pc, len(supplied["store"]))
            supplied["store"].append(one.stored[0].value)
            continue
        value = one.loaded[0].value
        guess = model.predict(one.pc, supplied)
        found.append(0 if guess is None else 1 if guess == value else -1)
        supplied["load"].append(value if guess is None else guess)
        while len(supplied["load"]) - len(committed["load"]) > DELAY:
            oldest = waiting.pop(0)
            (word,) = oldest.loaded + oldest.stored
            if oldest.stored:
                model.on_commit(oldest.pc, word, len(committed["store"]))
                committed["store"].append(word.value)
            else:
                model.update(oldest.pc, word, committed)
                supplied["load"][len(committed["load"])] = word.value
                committed["load"].append(word.value)
    return found


def loops(seed):
    """Short loops over a few words of memory, in which some values repeat and some addresses."""
    rng = np.random.default_rng(seed)
    memory = {}
    program = [*others(rng, 8), *[store(0, HOT + 512, pc=0x204)] * 8]
    for _ in range(30):
        body = rng.integers(0, (3, 6, 4), (rng.integers(2, 7), 3)).tolist()
        for _ in range(rng.integers(5, 40)):
            for kind, site, cell in body:
                address = HOT + 8 * (cell + (rng.random() < 0.03))
                if kind:
                    program.append(load(memory.get(address, 7), address, pc=TARGET + 4 * site))
                else:
                    memory[address] = int(rng.integers(50))
                    program.append(store(memory[address], address, pc=0x200 + 4 * site))
    return program


def all_verdicts(trace, design, changes):
    found = []
    spec = spec_of(trace, design, changes, update_delay=DELAY)
    only(run_all([spec], Progress(False), [lambda pcs, words, own: found.extend(np.sign(own))]))
    return found


SURE = 3
CERTAIN = {"counter": "resetting", "threshold": SURE, "allocation_bits": 0, "silence": 0}
CERTAIN |= {"entries": 1 << 18}


@pytest.mark.parametrize("seed", range(5))
def test_egdiff_and_renaming_agree_with_plain_models(tmp_path, seed):
    program = loops(seed)
    trace = write_program(tmp_path / "t", program, cuts=[3, 100, 101])
    roomy = {"registers": 1 << 13, "stores": 1 << 16, "addresses": 1 << 16, "name_bits": 0}
    for design, changes, model in (
        ("egdiff", {"reach": 4, "store_reach": 2}, PlainEgDiff(4, 2)),
        ("renaming", roomy | {"reach": 1024}, PlainRenaming()),
    ):
        expected = plain_verdicts(model, program)
        assert set(expected) == {-1, 0, 1}
        assert all_verdicts(trace, design, CERTAIN | changes) == expected, design


@pytest.mark.parametrize("seed", range(5))
def test_dlvp_agrees_with_a_plain_model(tmp_path, seed):
    """With no stores and a single line, it is last-value prediction of the address."""
    words = [(one.pc, one.loaded[0].address) for one in loops(seed)[8:] if one.loaded]
    entries, expected = {}, []
    for number, (pc, address) in enumerate(words):
        last, count = entries.get(pc, (None, 0))
        expected.append(0 if count < SURE else 1 if last == address else -1)
        if number >= DELAY:
            pc, address = words[number - DELAY]
            last, count = entries.get(pc, (None, 0))
            entries[pc] = address, (count + 1) * (last == address)
    trace = write_program(tmp_path / "t", [load(at * at, at, pc=pc) for pc, at in words])
    assert set(expected) == {-1, 0, 1}
    assert all_verdicts(trace, "dlvp", CERTAIN | {"paths": [0]}) == expected


LINE_STRIDES = {"stride_bits": 8}
OWN_NAMES = {"merges": False}  # stores that share a name cannot be told apart by the path


@pytest.mark.parametrize(
    ("design", "changes", "learns"),
    [
        ("egdiff", {}, {reloaded, offset}),
        ("egdiff", {"difference_bits": 0}, {reloaded}),
        ("egdiff", {"reach": 3}, set()),
        ("egdiff-8k", {}, {reloaded, offset, spilled, by_path}),
        ("egdiff-32k", {}, {reloaded, offset, spilled, by_path}),
        ("renaming", {}, {spilled, committed}),
        ("renaming", {"reach": 1}, {committed}),
        ("renaming-8k", OWN_NAMES, {spilled, committed, by_path}),
        ("renaming-32k", OWN_NAMES, {spilled, committed, by_path}),
        ("dlvp", {"barred": 0, "paths": [0]}, {committed}),
        ("dlvp-8k", LINE_STRIDES, {committed, scan}),
        ("dlvp-32k", LINE_STRIDES, {committed, scan}),
    ],
)
def test_each_learns_what_it_was_made_for(traces, design, changes, learns):
    for pattern, trace in traces.items():
        _, verdicts = run(trace, design, **changes)
        late = verdicts[-TURNS // 4 :]
        hit_rate = (late > 0).mean()
        assert hit_rate > 0.98 if pattern in learns else hit_rate < 0.02, pattern.__name__
        assert (late < 0).mean() < 0.01, pattern.__name__


@pytest.mark.parametrize(
    ("design", "pattern", "kind"),
    [
        ("egdiff", reloaded, "correct_copied"),
        ("renaming", spilled, "correct_copied"),
        ("renaming", committed, "correct_at_fetch"),
        ("dlvp-8k", committed, "correct_read_early"),
    ],
)
def test_the_kind_of_hit(traces, design, pattern, kind):
    value = run(traces[pattern], design)[0]["value"]
    assert value[kind] == value["correct"] > TURNS / 2


def test_egdiff_polls_from_the_farthest_load_down(tmp_path):
    """One load, whose values repeat after 5. It is right at distance 5 alone, of the 8."""
    values = [noise(np.random.default_rng(i % 5)) for i in range(60)]
    changes = {"reach": 8, "counter": "resetting", "threshold": 3, "allocation_bits": 0}
    pairs = [(4, value) for value in values]
    found = verdicts_of_pairs(resolve("egdiff", changes | {"silence": 0}), pairs, 0)
    # Value 0 allocates at distance 8, and 1 to 3 lower it to 5, with value 3 for a difference
    # from the empty queue. Values 4 to 11 go round once more, and 12 to 14 make it sure.
    assert found == [0] * 15 + [1] * 45


def test_a_wrong_value_silences_egdiff():
    pairs = [(4, 7)] * 30 + [(4, 9)] * 70
    changes = {"reach": 1, "counter": "resetting", "threshold": 1, "allocation_bits": 0}
    found = verdicts_of_pairs(resolve("egdiff", changes | {"silence": 20}), pairs, 0)
    assert found[29:] == [1, -1] + [0] * 20 + [1] * 49


def test_caution_slows_an_entry_whose_runs_break():
    pairs = [(4, i // 40) for i in range(4000)]
    changes = {"reach": 1, "difference_bits": 0, "counter": "resetting", "threshold": 15}
    changes |= {"allocation_bits": 0, "silence": 0}
    eager = verdicts_of_pairs(resolve("egdiff", changes), pairs, 0)
    cautious = verdicts_of_pairs(resolve("egdiff", changes | {"caution_bits": 2}), pairs, 0)
    assert eager.count(-1) == 99
    assert 1 <= cautious.count(-1) <= 3


def test_the_stores_of_one_load_share_a_name(tmp_path):
    def either(rng, turn):
        value = noise(rng)
        return [store(value, pc=0x200 + int(rng.integers(2))), load(value, pc=TARGET)]

    trace = write_program(tmp_path / "t", program_of(either))
    assert run(trace, "renaming")[1][-1000:].min() > 0
    assert run(trace, "renaming", merges=False)[1].max() <= 0


def test_renaming_keeps_the_value_of_a_load_with_no_store(tmp_path):
    trace = write_program(tmp_path / "t", [load(1 << 50, pc=TARGET)] * 1000)
    assert run(trace, "renaming")[1][-100:].min() > 0
    assert not run(trace, "renaming", last_values=False)[1].any()


def test_dlvp_bars_a_load_that_met_a_store_in_flight(tmp_path):
    program = [one for i in range(500) for one in (store(i), load(i, pc=TARGET))]
    _, verdicts = run(write_program(tmp_path / "t", program), "dlvp")
    assert verdicts[verdicts != 0].tolist() == [-1] * (DELAY + 1)


@pytest.mark.parametrize(("history", "marker"), [("loads", load), ("branches", jump)])
def test_dlvp_tells_addresses_by_the_path(tmp_path, history, marker):
    """One of two loads or branches comes first, and says which address is read."""

    def after_one(rng, turn):
        side = int(rng.integers(2))
        pc = (0x600, 0x60C)[side]  # a load adds one bit to the path, and theirs differ
        first = load(0, pc=pc) if marker is load else jump(pc)
        return [first, load(side, (HOT, FAR)[side], pc=TARGET)]

    trace = write_program(tmp_path / "t", program_of(after_one))
    changes = {"history": history, "regions": 4}
    assert run(trace, "dlvp", paths=[4], **changes)[1][-1000:].min() > 0
    assert (run(trace, "dlvp", paths=[0], **changes)[1] > 0).mean() < 0.2


@pytest.mark.parametrize(
    ("design", "pattern", "seed"),
    [
        ("egdiff-8k", by_path, "seed"),
        ("renaming-8k", spilled, "seed"),
        ("dlvp-8k", committed, "seed"),
        ("best-hybrid-8k", by_path, "egdiff.seed"),
    ],
)
def test_only_the_past_and_the_seed_matter(tmp_path, traces, design, pattern, seed):
    program = program_of(pattern)
    _, whole = run(traces[pattern], design)
    past = program[: len(program) // 2]
    shared = sum(one.pc == TARGET for one in past)
    other = write_program(tmp_path / "t", past + program_of(unrelated, 50), cuts=[1, 2, 777])
    assert whole[:shared].any()
    assert run(other, design)[1][:shared].tolist() == whole[:shared].tolist()
    assert run(traces[pattern], design, **{seed: 1})[1].tolist() != whole.tolist()


def test_the_best_hybrid_learns_what_its_parts_do(traces):
    for pattern in reloaded, spilled, by_path:
        assert (run(traces[pattern], "best-hybrid-8k")[1][-500:] > 0).mean() > 0.98
    assert run(traces[unrelated], "best-hybrid-8k")[0]["value"]["correct"] == 0


def test_eves_gains_confidence_at_the_odds_that_it_is_given():
    """A new entry needs four steps."""
    for bits in 0, 3:
        changes = {"confidence_bits": bits, "allocation_bits": 0}
        runs = (resolve("eves-8k", changes | {"seed": seed}) for seed in range(100))
        firsts = [verdicts_of_pairs(one, [(4, 0)] * 200, 0).index(2) for one in runs]
        assert np.mean(firsts) == pytest.approx(1 + 4 * 2**bits, rel=0.15)


def test_bits():
    head = 14 + 3 + 2
    assert resolve("egdiff").storage_bits == 1024 * 88 + 32 * 64 + 9
    changes = {"entries": 2, "store_reach": 32, "constants": True, "paths": [0, 8], "silence": 0}
    assert resolve("egdiff", changes).storage_bits == 2 * (head + 7 + 64) + 64 * 64 + 16
    changes = {"entries": 2, "registers": 4, "stores": 8, "addresses": 16, "reach": 3}
    name = 2 + 3
    tables = 2 * (head + name) + 4 * (64 + 3 + 12 + 1 + 2) + 8 * (8 + name) + 16 * (8 + 3 + 8)
    assert resolve("renaming", changes).storage_bits == tables + 3 * 64 + 2
    changes = {"entries": 2, "regions": 4, "strides": 3, "barred": 0, "history": "branches"}
    tables = 2 * (head - 1 + 24 + 2) + 4 * (25 + 1) + 3 * (head - 1 + 49 + 10)
    assert resolve("dlvp", changes).storage_bits == tables + 32 + 3


@pytest.mark.parametrize("model", [egdiff, renaming, dlvp, path_table])
def test_they_use_only_what_a_plug_in_can(model):
    """A plug-in's functions are compiled for it, so it needs no `hook`."""
    allowed = {*plugin.__all__, "hook", "Int", "path_table"}
    for node in ast.walk(ast.parse(inspect.getsource(model))):
        is_ours = isinstance(node, ast.ImportFrom) and node.module.startswith("lvpsim")
        if is_ours and node.module != path_table.__name__:
            assert {alias.name for alias in node.names} <= allowed
