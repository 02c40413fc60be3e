"""Copies, early reads and `--eligible data`, beside a plain model and cycles counted on paper."""

import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import scripted
from helpers import access, cvp_record, write_cornell, write_csv
from hypothesis import given, settings
from hypothesis import strategies as st
from programs import HOT, Access, alu, increment, load, ret, store, write_program
from scripted import EARLY, STORE, VALUE, WORD

from lvpsim import InputError
from lvpsim.designs import plugins
from lvpsim.plugin import MAX_DISTANCE
from lvpsim.progress import Progress
from lvpsim.sim.results import to_json
from lvpsim.sim.simulate import only, run_all
from lvpsim.sim.spec import spec_of
from lvpsim.trace.schema import Kind

SCRIPTED = Path(scripted.__file__)
KINDS = "correct_at_fetch", "correct_copied", "correct_read_early"
DEPTH, L1, MEMORY = 10, 5, 185  # the modern core's cycles
COLD = 1 << 30


class Action(NamedTuple):
    reason: int = 0
    how: int = VALUE
    operand: int = 0
    distance: int = 0


NOTHING = Action()


def guess(value):
    return Action(1, VALUE, value)


def word(distance, plus=0):
    return Action(1, WORD, plus, distance)


def stored(distance, plus=0):
    return Action(1, STORE, plus, distance)


def early(address=HOT):
    return Action(1, EARLY, address)


class Run(NamedTuple):
    result: dict
    verdicts: list[int]
    seen: np.ndarray  # by value
    committed: np.ndarray


def write_script(files, actions, room=4096):
    """The plug-in abstains once its actions run out."""
    padded = [*actions, *[NOTHING] * (room - len(actions))]
    np.save(f"{files}.actions.npy", np.array(list(map(tuple, padded)), scripted.ACTION))
    np.save(f"{files}.seen.npy", np.full(room, -1, scripted.SEEN))
    np.save(f"{files}.committed.npy", np.full(2 * room, -1, scripted.COMMITTED))
    return str(files)


def observed(trace, design, parameters, files, **options):
    verdicts = []
    with plugins.executed_once():
        spec = spec_of(trace, design, parameters, **options)
        stats = only(run_all([spec], Progress(False), [lambda *row: verdicts.extend(row[2])]))
    seen = np.load(f"{files}.seen.npy").view(np.recarray)
    committed = np.load(f"{files}.committed.npy").view(np.recarray)
    result = to_json(spec, stats)
    assert sum(result["value"][kind] for kind in KINDS) == result["value"]["correct"]
    return Run(result, verdicts, seen, committed[committed.word_number >= 0])


@pytest.fixture
def run(tmp_path):
    """Run some actions on a program, or on a trace's file."""

    def running(trace, actions, cuts=(), store_values=True, changes=None, **options):
        if isinstance(trace, list):
            trace = write_program(tmp_path / "t.lvt", trace, cuts, store_values)
        files = write_script(tmp_path / "script", actions)
        return observed(trace, SCRIPTED, {"files": files} | (changes or {}), files, **options)

    return running


# With no core: the plain model.


class PlainWord(NamedTuple):
    pc: int
    access: Access
    is_store: bool
    supplied: int
    known_from: int  # the number of the first value whose copy gets the true word


class Plain:
    """The word stream as the manual describes it. The first cache never evicts."""

    def __init__(self, delay, store_values, eligible):
        self.delay = delay
        self.store_values = store_values
        self.eligible = eligible
        self.words = []
        self.memory = {}  # the bytes that the trace has shown
        self.changing_until = {}  # by byte
        self.lines = set()
        self.verdicts = []
        self.places = []  # each eligible word's place among the words
        self.stale = []

    def run(self, program, actions):
        actions = itertools.chain(actions, itertools.repeat(NOTHING))
        for one in program:
            for loaded in one.loaded:
                if self.eligible == "data" and one.kind == Kind.RETURN:
                    self.words.append(PlainWord(one.pc, loaded, False, loaded.value, 0))
                else:
                    self.load(one.pc, loaded, next(actions))
                self.lines.add(loaded.address // 64)
            for written in one.stored:
                self.store(one.pc, written)
                self.lines.add(written.address // 64)
        return self

    def store(self, pc, written):
        for address, byte in bytes_of(written):
            if not self.store_values or self.memory.get(address) != byte:
                self.changing_until[address] = len(self.verdicts) + self.delay
            self.memory.pop(address, None)
        if self.store_values:
            self.memory.update(bytes_of(written))
            self.words.append(PlainWord(pc, written, True, written.value, 0))

    def load(self, pc, loaded, action):
        now = len(self.verdicts)
        stale = any(
            self.changing_until.get(address, 0) > now or self.memory.get(address, byte) != byte
            for address, byte in bytes_of(loaded)
        )
        self.memory.update(bytes_of(loaded))
        value = self.supply(action, loaded, stale) if action.reason else None
        self.verdicts.append(0 if value is None else 1 if value == loaded.value else -1)
        self.places.append(len(self.words))
        self.stale.append(stale)
        supplied = loaded.value if value is None else value
        self.words.append(PlainWord(pc, loaded, False, supplied, now + self.delay + 1))

    def supply(self, action, loaded, stale):
        if action.how == VALUE:
            return action.operand
        if action.how == EARLY:
            if action.operand == loaded.address and loaded.address // 64 not in self.lines:
                return None
            return loaded.value if action.operand == loaded.address and not stale else ~loaded.value
        counted = [one for one in self.words if one.is_store or action.how == WORD]
        if not 1 <= action.distance <= len(counted):
            return None
        producer = counted[-action.distance]
        is_known = producer.known_from <= len(self.verdicts)
        return (producer.access.value if is_known else producer.supplied) + action.operand


def bytes_of(one):
    return list(enumerate(one.value.to_bytes(one.size, "little"), one.address))


@st.composite
def scripts(draw):
    """A program on a few overlapping words, and an action for each of its loads."""
    program = []
    actions = []
    memory = {}
    places = st.tuples(st.sampled_from([0, 1, 4, 6, 8, 64]), st.sampled_from([1, 4, 8]))
    kinds = st.sampled_from(["load", "load", "store", "increment", "return", "unseen store"])
    for kind, (offset, size), new in draw(
        st.lists(st.tuples(kinds, places, st.integers(0, 2)), max_size=30)
    ):
        address = HOT + offset
        size = 8 if kind == "return" else size
        old = int.from_bytes([memory.get(address + i, 0) for i in range(size)], "little")
        old &= (1 << 62) - 1  # so that no sum wraps
        if kind == "load":
            program.append(load(old, address, size))
        elif kind == "return":
            program.append(ret(old, address))
        elif kind == "store":
            program.append(store(new, address, size))
        elif kind == "increment":
            program.append(increment(old, new, address, size))
        if kind not in ("load", "return"):
            memory.update(bytes_of(Access(address, new, size)))
        if kind in ("load", "increment"):
            copies = st.sampled_from([word, stored])
            copy = draw(copies)(draw(st.integers(0, 4)), draw(st.sampled_from([0, 0, 1, -1])))
            choices = [copy, copy, early(address), early(address), guess(new), early(), NOTHING]
            actions.append(draw(st.sampled_from(choices)))
    return [*program, load(0, COLD)], actions


cuts = st.lists(st.integers(1, 30), max_size=4)
eligibility = st.sampled_from(["loads", "data", "data"])


@settings(max_examples=100)
@given(scripts(), st.integers(0, 5), cuts, st.booleans(), eligibility)
def test_against_the_plain_model(run, script, delay, cuts, store_values, eligible):
    program, actions = script
    plain = Plain(delay, store_values, eligible).run(program, actions)
    found = run(program, actions, cuts, store_values, update_delay=delay, eligible=eligible)
    assert found.verdicts == plain.verdicts
    hows = [action.how for action, hit in zip(actions, plain.verdicts, strict=False) if hit > 0]
    kinds = [hows.count(VALUE), hows.count(WORD) + hows.count(STORE), hows.count(EARLY)]
    assert [found.result["value"][kind] for kind in KINDS] == kinds
    assert found.result["value"]["correct_too_late"] == 0

    stores_before = [0, *itertools.accumulate(one.is_store for one in plain.words)]
    seen = found.seen[: len(plain.places)]
    assert seen.word_number.tolist() == plain.places
    assert seen.store_number.tolist() == [stores_before[place] for place in plain.places]
    assert seen.stores_fetched.tolist() == seen.store_number.tolist()
    learned = max(len(plain.places) - delay, 0)
    assert seen.commits[:learned].tolist() == plain.places[:learned]
    assert seen.stale[:learned].tolist() == plain.stale[:learned]
    assert (seen.reason * (2 * seen.correct - 1))[:learned].tolist() == plain.verdicts[:learned]
    shown = [0] * (delay + 1) + [place + 1 for place in plain.places]
    assert seen.commits_at_fetch.tolist() == shown[: len(seen)]
    assert found.committed.tolist() == [
        (one.pc, one.access.value, one.access.address, one.access.size, one.is_store, i, stores, 0)
        for i, (one, stores) in enumerate(zip(plain.words, stores_before, strict=False))
        if i < shown[len(seen)]
    ]


def test_copies_chain_and_pass_on_a_wrong_value_until_it_is_learned(run):
    program = [load(7), load(8), load(9), load(7)]
    copies = [word(1, 1), word(1, 1), word(3)]
    assert run(program, [NOTHING, *copies]).verdicts == [0, 1, 1, 1]
    assert run(program, [guess(6), *copies], update_delay=3).verdicts == [-1, -1, -1, -1]
    assert run(program, [guess(6), *copies], update_delay=2).verdicts == [-1, -1, -1, 1]
    assert run(program, [guess(6), *copies], update_delay=0).verdicts == [-1, 1, 1, 1]


@pytest.mark.parametrize("core", [None, "modern"])
def test_the_farthest_copy(run, core):
    program = [*map(store, range(MAX_DISTANCE + 1)), load(1), load(0), load(3), load(3)]
    actions = [stored(MAX_DISTANCE), stored(MAX_DISTANCE + 1), word(MAX_DISTANCE), word(-1)]
    assert run(program, actions, core=core).verdicts == [1, 0, 1, 0]


def test_a_sum_wraps(run):
    assert run([store(2**64 - 1), load(1)], [stored(1, 2)]).verdicts == [1]


def test_a_store_makes_only_the_bytes_that_it_changes_stale_and_only_until_it_commits(run):
    """The word's low half is a counter, which always has a store in flight."""
    program = [load(0), store(5, HOT + 4, 4)]
    for i in range(1, 5):
        program += [store(i, HOT, 4), load(5, HOT + 4, 4)]
    program += [store(9 | 5 << 32), load(5, HOT + 4, 4)]
    found = run(program, [NOTHING, *[early(HOT + 4)] * 5], update_delay=2)
    assert found.verdicts == [0, -1, -1, 1, 1, 1]


# In a core.


def chain(cycles, register):
    """Instructions that make a register ready this many cycles after the first of them issues."""
    return [alu(register, register)] * cycles


def settle(register=9):
    """A miss and enough to fill the ROB, so that all before it retires before more is fetched."""
    return [load(0, COLD, to=register, base=register), *[alu(10)] * 400]


@pytest.fixture
def timed(run):
    """Run a program in the modern core, so that every one of its values is learned."""

    def running(program, actions, **changes):
        changes = {f"core.{key}": value for key, value in changes.items()}
        return run([*program, *settle(), load(0)], actions, core="modern", changes=changes)

    return running


def test_a_copy_is_ready_when_its_producer_is_and_a_constant_takes_a_cycle(timed):
    """The first load misses. Each later one takes two misses, as its address waits for that."""
    slow = [load(value, COLD + 64 * i, to=2 + i, base=1) for i, value in enumerate((7, 8, 10), 1)]
    found = timed([load(7), *slow], [NOTHING, word(1), word(1, 1), word(1, 2)])
    returns = DEPTH + MEMORY
    assert found.verdicts[:4] == [0, 1, 1, 1]
    assert found.committed.ready_cycle[:4].tolist() == [returns, returns, returns + 1, returns + 2]
    assert found.seen.done_cycle[:2].tolist() == [returns, returns + MEMORY]
    assert found.result["value"]["correct_too_late"] == 0


@pytest.mark.parametrize(
    ("action", "ready"),
    [
        (NOTHING, DEPTH + 40 + L1),  # the store issues, and forwards
        (stored(1), DEPTH + 40),
        (word(1), DEPTH + 40),
        (guess(7), 0),
    ],
)
def test_a_dependent_issues_when_the_copy_of_a_store_is_ready(timed, action, ready):
    program = [*chain(40, 2), store(7), load(7), load(0, COLD + 64, base=1)]
    found = timed(program, [action], fetch_width=64, line_cycles=0)
    assert found.seen.done_cycle[1] == max(ready, DEPTH) + MEMORY


def test_a_copy_of_a_store_does_not_wait_for_its_address(timed):
    program = [*chain(3, 2), *chain(90, 3), store(6, base=3), load(7)]
    found = timed(program, [stored(1, 1)], fetch_width=128)
    assert found.committed.ready_cycle[:2].tolist() == [DEPTH + 3, DEPTH + 3 + 1]


def test_a_copy_of_a_predicted_word_is_ready_at_its_own_fetch(timed):
    found = timed([load(7), *[alu(3)] * 17, load(7), load(8)], [guess(7), word(1), word(1, 1)])
    assert found.seen.fetch_cycle[:3].tolist() == [0, 3, 3]
    assert found.committed.ready_cycle[:3].tolist() == [0, 3, 4]


def test_a_copy_that_comes_after_its_load_is_a_hit_that_saves_nothing(timed):
    program = [load(7), *settle(8), load(7, COLD + 64, to=2), load(7, to=3), load(0, base=3)]
    found = timed(program, [NOTHING, NOTHING, NOTHING, word(1)])
    assert found.result["value"]["correct_copied"] == found.result["value"]["correct_too_late"] == 1
    assert found.seen.done_cycle[4] == found.seen.done_cycle[3] + L1 < found.seen.done_cycle[2]
    assert found.result["core"]["speedup"] == 1


def test_a_copy_of_a_wrong_value_is_wrong_unless_a_flush_came_between(timed):
    program = [load(7), load(7, to=2)]
    assert timed(program, [guess(6), word(1)], recovery="replay").verdicts[:2] == [-1, -1]
    flushed = timed(program, [guess(6), word(1)])
    assert flushed.verdicts[:2] == [-1, 1]
    assert flushed.seen.fetch_cycle[1] == flushed.committed.ready_cycle[0] == DEPTH + MEMORY


def test_a_wrong_copy_or_read_costs_what_a_wrong_value_does(timed):
    program = [load(7), *settle(8), load(8), *chain(500, 1)]
    wrong = guess(7), word(2), early(HOT + 8)
    runs = [timed(program, [NOTHING, NOTHING, action]) for action in (NOTHING, *wrong)]
    none, *others = (found.result["core"]["cycles"] for found in runs)
    assert [found.verdicts[2] for found in runs] == [0, -1, -1, -1]
    assert others[0] == others[1] == others[2] > none


def test_an_early_read_takes_a_free_port_and_then_the_first_caches_latency(timed):
    program = [load(7), *settle(8), *settle(8), *[load(7, base=8)] * 5]
    found = timed(program, [*[NOTHING] * 3, *[early()] * 5], retire_width=0, rob_size=402)
    assert found.verdicts[3:8] == [1] * 5
    fetches = found.seen.fetch_cycle[3:8].tolist()
    ports = {}
    expected = []
    for fetch in fetches:
        cycle = next(c for c in itertools.count(fetch + 1) if ports.get(c, 0) < 2)
        ports[cycle] = ports.get(cycle, 0) + 1
        expected.append(cycle + L1)
    assert found.committed.ready_cycle[3:8].tolist() == expected
    assert expected[0] == fetches[0] + 1 + L1
    assert any(ready > fetch + 1 + L1 for ready, fetch in zip(expected, fetches, strict=True))


def test_early_reads_take_no_port_from_a_load(timed):
    """These loads keep both ports busy, so all but the first few reads are dropped."""
    program = [load(7), *settle(8), *[load(7)] * 2000]
    found = timed(program, [NOTHING, NOTHING, *[early()] * 2000])
    assert 0 < found.result["value"]["correct"] == found.result["value"]["predicted"] < 100
    assert found.result["core"]["speedup"] == 1


def test_an_early_read_that_misses_gives_nothing_and_fetches_nothing(timed):
    """The second read finds the line still on its way, and the third is of another address."""
    program = [load(7), load(7), load(7), *settle(8), load(0, COLD + 64)]
    found = timed(program, [early(), early(), early(COLD + 64)])
    assert found.verdicts[:3] == [0, 0, 0]
    assert found.seen.done_cycle[4] == found.seen.fetch_cycle[4] + DEPTH + MEMORY


@pytest.mark.parametrize(
    ("between", "value", "verdict"),
    [
        ([], 7, 1),
        ([store(8)], 8, -1),
        ([store(7)], 7, 1),  # a silent store
        ([store(8, HOT + 8)], 7, 1),
        ([store(1, HOT + 7, 1)], 7 | 1 << 56, -1),
        ([store(8), *settle(8)[1:], *settle(8)[1:]], 8, 1),  # it has committed
        ([], 8, -1),  # the kernel, or another thread, has written it
    ],
)
def test_an_early_read_misses_what_has_not_been_committed(timed, between, value, verdict):
    found = timed([load(7), *settle(8), *between, load(value)], [NOTHING, NOTHING, early()])
    assert found.verdicts[2] == verdict
    assert found.seen.stale[2] == (verdict < 0)


@settings(max_examples=30)
@given(scripts(), cuts, st.sampled_from(["modern", "cvp1"]), eligibility, st.integers(1, 8))
def test_in_a_core_neither_chunks_nor_the_future_matter(run, script, cuts, core, eligible, rob):
    program, actions = script
    options = {"core": core, "eligible": eligible, "changes": {"core.rob_size": rob}}
    whole = run(program, actions, **options)
    cut = run(program, actions, cuts, **options)
    assert (cut.result, cut.verdicts) == (whole.result, whole.verdicts)
    assert cut.seen.tolist() == whole.seen.tolist()
    assert cut.committed.tolist() == whole.committed.tolist()

    plain = Plain(0, True, eligible).run(program, actions)
    values = [one.access.value for one in plain.words]
    assert whole.committed.value.tolist() == values[: len(whole.committed)]
    assert whole.seen.word_number[: len(plain.places)].tolist() == plain.places

    past = program[: len(program) // 2]
    future = [store(3), load(3), store(4, HOT + 64), load(4, HOT + 64)]
    shared = len(Plain(0, True, eligible).run(past, actions).verdicts)
    assert run(past + future, actions, **options).verdicts[:shared] == whole.verdicts[:shared]


@settings(max_examples=20)
@given(scripts(), st.integers(0, 5), st.integers(0, 30))
def test_with_no_core_the_future_does_not_matter(run, script, delay, end):
    program, actions = script
    shared = sum(len(one.loaded) for one in program[:end])
    whole = run(program, actions, update_delay=delay)
    other = run([*program[:end], store(3), load(3)], actions, update_delay=delay)
    assert other.verdicts[:shared] == whole.verdicts[:shared]


@pytest.mark.parametrize("core", [None, "modern"])
def test_noise_gives_no_hits(run, core):
    """Every load is of a word that has just changed, by a store or by none that is shown."""
    noise = iter(np.random.default_rng(0).integers(0, 2**62, 3000).tolist())
    program = []
    for _ in range(1000):
        program += [store(next(noise), HOT + 8), load(next(noise))]
    actions = [word(0), word(1), word(2, 1), stored(0), stored(1), stored(3, -1), early()]
    actions.append(early(HOT + 8))
    value = run(program, actions * 125, core=core).result["value"]
    assert value["predicted"] > 700
    assert value["correct"] == 0


def test_plain_python_gives_the_same(run):
    program = [load(7), store(8), load(8), ret(9, HOT + 8), load(8), increment(8, 9), load(7)] * 3
    actions = [guess(7), stored(1), early(), word(3), word(2, -1)] * 3
    compiled, plain = (run(program, actions, update_delay=1, debug=on) for on in (False, True))
    assert all(compiled.result["value"][kind] for kind in KINDS)
    assert (plain.result, plain.verdicts) == (compiled.result, compiled.verdicts)
    assert plain.seen.tolist() == compiled.seen.tolist()
    assert plain.committed.tolist() == compiled.committed.tolist()


# Other formats.


def test_without_addresses_there_are_copies_of_loads_and_nothing_else(run, tmp_path):
    pairs = [(1, 7), (2, 8), (3, 8), (4, 8)]
    for trace in write_cornell(tmp_path / "cornell", pairs), write_csv(tmp_path / "t.csv", pairs):
        found = run(trace, [NOTHING, word(1, 1), stored(1), early(0)], update_delay=0)
        assert found.verdicts == [0, 1, 0, 0]
        assert found.committed.value.tolist() == [7, 8, 8, 8]


def test_with_addresses_and_no_stores_a_changed_word_is_stale(run, tmp_path):
    rows = [(7, 64), (7, 64), (1, 65), (7, 64), (8, 64), (8, 64)]
    trace = tmp_path / "t.csv"
    trace.write_text("pc,value,address\n" + "".join(f"4,{v},{a}\n" for v, a in rows))
    assert run(trace, [early(address) for _, address in rows]).verdicts == [0, 1, 1, 1, -1, 1]


def arm(tmp_path, format, rows):
    """Each row is a kind, its sources, its results and its address, if it has one."""
    records = []
    for i, (kind, sources, results, address) in enumerate(rows):
        flags = [0] * (format == "cbp2025") * (1 + (kind == Kind.STORE))
        size = 8 * len(results) if results and format == "cbp2025" else 8
        memory = access(address, size, *flags) if address else b""
        records.append(cvp_record(0x1000 + 4 * i, kind, sources, results, memory))
    (tmp_path / "arm").write_bytes(b"".join(records))
    return tmp_path / "arm"


ARM_FORMATS = pytest.mark.parametrize("format", ["cvp1", "cbp2025"])
CORES = pytest.mark.parametrize("core", [None, "modern", "cvp1"])


@ARM_FORMATS
@CORES
def test_a_store_with_no_value_is_not_copied_but_makes_a_read_stale(run, tmp_path, format, core):
    loading = Kind.LOAD, [20], [(1, 7)], HOT
    waiting = [(Kind.ALU, [1], [(1, 0)], None)] * 900
    rows = [loading, *waiting, loading, (Kind.STORE, [20, 2], [], HOT), *[loading] * 3]
    actions = [NOTHING, early(), word(1), stored(1), early()]
    found = run(arm(tmp_path, format, rows), actions, format=format, core=core)
    assert found.verdicts == [0, 1, 1, 0, -1]


@ARM_FORMATS
@CORES
def test_with_all_results_eligible_the_stream_is_the_results(run, tmp_path, format, core):
    loading = Kind.LOAD, [20], [(1, 7)], HOT
    adding = Kind.ALU, [1], [(2, 8)], None
    rows = [loading, adding, (Kind.STORE, [20, 2], [], HOT + 8), *[adding] * 900, loading, loading]
    actions = [NOTHING, word(1, 1), word(1), stored(1), *[NOTHING] * 898, early(), word(2, -1)]
    found = run(arm(tmp_path, format, rows), actions, format=format, core=core, eligible="all")
    assert found.verdicts == [0, 1, 1, *[0] * 900, 1]
    assert found.committed.value[:3].tolist() == [7, 8, 8]


# --eligible data


@ARM_FORMATS
@CORES
def test_the_link_register_is_not_data_but_can_be_copied(run, tmp_path, format, core):
    frame = [(29, 5), (30, 6)]  # CBP2025 lists the higher address first
    rows = [
        (Kind.LOAD, [31], frame[::-1] if format == "cbp2025" else frame, HOT),
        (Kind.LOAD, [20], [(1, 6)], HOT),
        (Kind.LOAD, [31], [(30, 9)], HOT),
        (Kind.LOAD, [20], [(1, 9)], HOT),
    ]
    trace = arm(tmp_path, format, rows)
    found = run(trace, [guess(5), word(1), word(1)], format=format, core=core, eligible="data")
    assert found.verdicts == [1, 1, 1]
    assert run(trace, [], format=format, core=core).result["value"]["eligible"] == 5


@pytest.mark.parametrize("core", [None, "modern"])
@pytest.mark.parametrize(
    ("region", "measured"),
    [
        ({}, range(10)),
        ({"warmup": 5}, range(3, 10)),  # returns count among the loads of a warm-up
        ({"warmup": "50%"}, range(5, 10)),
        ({"warmup_instructions": 7, "simulation_instructions": 12}, range(3, 7)),
        ({"simulation_instructions": 2}, range(1)),
    ],
)
def test_returns_are_not_data_in_any_region(run, core, region, measured):
    program = [one for i in range(10) for one in (load(i), ret(0x100), store(i))]
    actions = [Action(1 + i, VALUE, i) for i in range(10)]
    found = run(program, actions, [4, 8, 9], core=core, eligible="data", **region)
    assert found.verdicts == [1 + i for i in measured]
    assert found.result["value"]["eligible"] == len(measured)


def test_a_copy_of_a_return_address_waits_for_its_load(run):
    program = [ret(7), load(7, COLD + 64), *settle(), load(0)]
    found = run(program, [word(1)], core="modern", eligible="data")
    assert found.committed.ready_cycle[:2].tolist() == [DEPTH + MEMORY] * 2


def test_data_needs_instructions(run, tmp_path):
    with pytest.raises(InputError, match="no instructions, which --eligible data needs"):
        run(write_csv(tmp_path / "t.csv", [(4, 1)]), [], eligible="data")


def test_eligibility_leaves_the_baseline_alone(run):
    program = [load(7), ret(0x100, COLD), *chain(9, 1)] * 5
    results = [run(program, [], core="modern", eligible=e).result for e in ("loads", "data")]
    assert results[0]["core"] == results[1]["core"]
    assert [result["value"]["eligible"] for result in results] == [10, 5]


# Hybrids


@pytest.fixture
def both(tmp_path):
    """Run two scripts side by side. What is seen is what the second one saw."""

    def running(program, first, second, chooser):
        parts = ", ".join(f"{{name = '{name}', design = '{SCRIPTED}'}}" for name in "ab")
        design = tmp_path / "both.toml"
        design.write_text(f"model = 'hybrid'\n[parameters]\ncomponents = [{parts}]")
        files = write_script(tmp_path / "b", second)
        changes = {"a.files": write_script(tmp_path / "a", first), "b.files": files}
        trace = write_program(tmp_path / "t.lvt", program)
        return observed(trace, design, changes | {"chooser": chooser}, files, update_delay=0)

    return running


A, B = 8, 9  # a hybrid's reasons


@pytest.mark.parametrize(
    ("chooser", "verdicts"),
    [("first", [A, B, A, A, -A, B]), ("agree", [A, B, A, 0, 0, B])],
)
def test_a_hybrid_makes_the_copy_that_it_chooses(both, chooser, verdicts):
    program = [store(7), *[load(7)] * 6]
    first = [stored(1), NOTHING, word(1), word(1), word(1, 1), NOTHING]
    second = [NOTHING, word(1), word(1), stored(1), guess(7), early()]
    found = both(program, first, second, chooser)
    assert found.verdicts == verdicts
    assert len(found.committed) == 7
    assert found.seen.stores_fetched[0] == 1
    assert found.result["value"]["correct_read_early"] == 1
    # A copy that was not chosen was never made. A value is judged all the same.
    assert found.seen.correct[:6].tolist() == [0, 1, 0, 0, 1, 1]
    made = [abs(verdict) == A for verdict in verdicts]
    assert found.seen.covered[:6].tolist() == made


@pytest.mark.parametrize("right", [guess(7), stored(1)])
@pytest.mark.parametrize("wrong", [guess(8), stored(1, 1)])
def test_a_tournament_turns_away_from_a_wrong_copy_and_back(both, right, wrong):
    program = [store(7), *[load(7)] * 20]
    first = [wrong] * 10 + [right] * 10
    verdicts = both(program, first, first[::-1], "tournament").verdicts
    assert verdicts[:10] == [-A] + [B] * 9
    assert verdicts[10] == -B
    assert verdicts[14:] == [A] * 6
