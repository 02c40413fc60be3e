"""Small programs with known cycle counts, and the CVP-1 kit's method written out plainly."""

from collections import OrderedDict

import numpy as np
import pytest
from helpers import DATA, access, cvp_record, write_csv
from hypothesis import given
from hypothesis import strategies as st

from lvpsim import InputError, convert, run, simulate
from lvpsim.trace import lvt
from lvpsim.trace.reader import Trace
from lvpsim.trace.schema import COLUMNS, INSTRUCTIONS, Chunk, Counts, Kind, Role

HOT = 1 << 20


def alu(result=1, *sources, kind=Kind.ALU):
    return kind, sources, [(result, 0)], b""


def load(result, base, address=HOT, value=0):
    return Kind.LOAD, [base], [(result, value)], access(address, 8, 0)


def store(data, address=HOT):
    return Kind.STORE, [20, data], [], access(address, 8, 0, 0)


def branch(taken, source=64):
    return Kind.CONDITIONAL, [source], [], b"", 0x1000 if taken else None


@pytest.fixture
def each(tmp_path):
    """The cycles that one more turn of a loop takes, once it is warm."""

    def cycles(body, predictor=None, core="modern", turns=600, **changes):
        totals = []
        for n in (turns, 2 * turns):
            rows = (enumerate(body(turn) if callable(body) else body) for turn in range(n))
            records = (cvp_record(0x1000 + 4 * i, *row) for turn in rows for i, row in turn)
            (tmp_path / "t").write_bytes(b"".join(records))
            parameters = {f"core.{key}": value for key, value in changes.items()}
            result = simulate(
                tmp_path / "t", predictor, core=core, format="cbp2025", parameters=parameters
            )
            totals.append(result["core"]["cycles"])
        return pytest.approx((totals[1] - totals[0]) / turns, rel=0.02)

    return cycles


def test_chains_take_their_latencies(each):
    assert each([alu(1, 1)]) == 1
    assert each([alu(1, 1, kind=Kind.FLOAT), alu(1, 1, kind=Kind.SLOW_ALU)]) == 3 + 4
    assert each([load(1, 1)]) == 5
    assert each([load(1, 1)], core="cvp1") == 3
    assert each([alu(1, 2, 3, 4, 5, 6, 7, 1)]) == 1


def test_flags_are_a_dependence_only_in_the_modern_core(each):
    body = [alu(64, 1, kind=Kind.SLOW_ALU), alu(1, 64)]
    assert each(body) == 5
    assert each(body, core="cvp1") == 2 / 16


def test_widths_and_ports(each):
    assert each([alu()] * 12) == 12 / 4
    assert each([alu()] * 12, alu_ports=0) == 12 / 6
    assert each([alu()] * 12, alu_ports=0, retire_width=3) == 12 / 3
    assert each([load(1, 2)] * 4, turns=2000) == 4 / 2
    assert each([alu(), branch(True)]) == 1


def miss(turn):
    return (1 << 30) + 4160 * turn


def test_misses_are_limited_by_dependences_the_window_registers_and_the_bus(each):
    assert each(lambda turn: [load(1, 1, miss(turn))]) == 5 + 10 + 20 + 150
    assert each(lambda turn: [load(1, 2, miss(turn))], window=1) == 10 + 185
    assert each(lambda turn: [load(1, 2, miss(turn))], line_cycles=0) == 180 / 16
    assert each(lambda turn: [load(1, 2, miss(turn))], line_cycles=40) == 40
    assert each(lambda turn: [store(1, miss(turn))], line_cycles=40) == 40
    assert each(lambda turn: [load(1, 1, HOT + 4096 * (turn % 13))]) == 15


def test_a_register_that_is_booked_for_later_serves_an_earlier_miss(each):
    def body(turn):
        """A chain of 240 cycles with a miss at its end, and then a miss that waits for nothing."""
        chain = [alu(1, 1, kind=Kind.SLOW_ALU)] * 60
        return [*chain, load(2, 1, miss(2 * turn)), load(3, 4, miss(2 * turn + 1)), alu(1, 2, 3)]

    assert each(body, turns=100, miss_registers=[1, 32, 64]) == 240 + 185 + 1


def test_a_store_forwards_to_a_load(each):
    assert each([alu(1, 1), store(1), load(1, 2)]) == 1 + 1 + 4
    assert each([alu(1, 1), store(1), load(1, 2, HOT + 8)], turns=3000) == 0.5


def test_an_updated_base_does_not_wait_for_memory(each):
    body = [(Kind.LOAD, [1], [(1, 0), (2, 0)], access(HOT, 8, 1))]
    assert each(body, turns=2000) == 1
    assert each(body, core="cvp1") == 3


def test_a_right_value_breaks_a_chain_and_a_wrong_one_costs(each):
    assert each([load(1, 1)], "perfect", turns=3000) == 0.5

    def changing(turn):
        return [load(1, 1, value=turn)]

    assert each(changing, "last-value-ideal") == 10 + 5
    assert each(changing, "last-value-ideal", recovery="replay", replay_cycles=3) == 5 + 3


def test_each_word_of_a_pair_feeds_its_own_register(each):
    def pair(chained):  # the higher address comes first, and only its value is constant
        return lambda turn: [(Kind.LOAD, [chained], [(1, 5), (2, turn * turn)], access(HOT, 16, 0))]

    assert each(pair(1), "last-value", turns=3000) == 0.5
    assert each(pair(2), "last-value", turns=3000) == 5


def test_branches_are_learned_or_cost_the_pipelines_depth(each):
    def looping(pattern):
        return lambda turn: [branch(pattern[turn % len(pattern)]), (Kind.JUMP, [], [], b"", 0x1000)]

    short = looping([0, 0, 1, 0, 1, 1, 1])
    assert each(short, turns=7000).expected == each(short, turns=7000, branches="perfect")
    coins = looping(np.random.default_rng(0).integers(0, 2, 20_000))
    extra = (
        each(coins, turns=10_000).expected - each(coins, turns=10_000, branches="perfect").expected
    )
    assert extra == pytest.approx(0.5 * (10 + 0.5), rel=0.05)


def test_returns_and_indirect_jumps(tmp_path):
    records = []
    for turn, caller in enumerate(np.random.default_rng(0).integers(1, 50, 3000).tolist()):
        records.append(cvp_record(64 * caller, Kind.JUMP, [], [(30, 0)], b"", 0x9000))
        records += [cvp_record(0x9000, Kind.INDIRECT_JUMP, [30], [], b"", 64 * caller + 4)]
        records += [cvp_record(0xA000, Kind.INDIRECT_JUMP, [3], [], b"", 0xB000)] * (turn % 2)
    (tmp_path / "t").write_bytes(b"".join(records))
    assert (
        simulate(tmp_path / "t", core="modern", format="cvp1")["core"]["branch_mispredictions"] < 5
    )


def x86_loop(path, kind, operands, turns):
    rows = np.arange(turns)
    columns = {name: [] for name in INSTRUCTIONS} | {
        "instruction.site": 0 * rows,
        "load.instruction": rows,
    }
    constants = {"pc": 4, "word": 0, "value": 1, "branch": 0, "address": HOT, "size": 8}
    columns |= {f"load.{name}": 0 * rows + value for name, value in constants.items()}
    columns |= {
        "site.pc": [4],
        "site.kind": [kind],
        "site.taken": [0],
        "site.operands": [len(operands)],
    }
    columns["operand.register"], columns["operand.role"] = zip(*operands, strict=True)
    chunk = Chunk(
        Counts(turns, turns, turns, 0), {n: np.array(c, COLUMNS[n]) for n, c in columns.items()}
    )
    with open(path, "wb") as file:
        lvt.write(file, columns, [chunk], {})
    return path


@pytest.mark.parametrize(("address", "unaided"), [(0, 5 + 4), (3, 4)])
def test_a_prediction_supplies_only_the_loaded_value(tmp_path, address, unaided):
    """imul rax, [rax] and imul rax, [rbx]: the product still waits for rax."""
    operands = [(address, Role.ADDRESS), (0, Role.SOURCE), (0, Role.DESTINATION)]
    trace = x86_loop(tmp_path / "t", Kind.SLOW_ALU, operands, 20_000)
    core = simulate(trace, "perfect", core="modern", warmup="50%")["core"]
    assert (core["instructions"], core["cycles"]) == (10_000, pytest.approx(40_000, rel=0.01))
    assert core["speedup"] == pytest.approx(unaided / 4, rel=0.01)


class Lru:
    def __init__(self, size, ways, line=64, latency=0, below=None):
        self.sets = [OrderedDict() for _ in range(size // ways // line)]
        self.ways, self.line, self.latency, self.below = ways, line, latency, below
        self.counts = {"accesses": 0, "misses": 0}

    def access(self, address, cycle):
        line, cycle = address // self.line, cycle + self.latency
        ways = self.sets[line % len(self.sets)]
        self.counts["accesses"] += 1
        if line not in ways:
            self.counts["misses"] += 1
            ways[line] = self.below.access(address, cycle) if self.below else cycle + 150
        ways.move_to_end(line)
        if len(ways) > self.ways:
            ways.popitem(last=False)
        return max(cycle, ways[line])


@given(st.lists(st.integers(0, 1500), min_size=1, max_size=200))
def test_caches_are_lru(tmp_path, addresses):
    (tmp_path / "t").write_text("pc,value,address\n" + "".join(f"4,0,{a}\n" for a in addresses))
    outer = Lru(576, 3)
    inner = Lru(256, 2, below=outer)
    for address in addresses:
        inner.access(address, 0)
    result = simulate(tmp_path / "t", caches="256:2,576:3")
    assert result["caches"] == [inner.counts, outer.counts]
    assert "value" not in result


def plain_kit(program, window):
    """The cycles and right values of last-value prediction, for instructions of one piece."""
    l1 = Lru(32 << 10, 4, 64, 2, Lru(1 << 20, 8, 64, 12, Lru(8 << 20, 16, 128, 60)))
    ready, queued, flying, last = {}, {}, [], {}
    fetch = fetched = cycles = correct = 0
    for pc, kind, sources, result, value, address, size in program:
        while flying and flying[0][0] <= fetch:
            last |= flying.pop(0)[1]
        start = max([fetch + 5] + [ready.get(source, 0) for source in sources])
        done = start + {6: 3, 7: 4}.get(kind, 1)
        cached = l1.access(address, start + 1) if kind in (1, 2) else 0
        if kind == 1:
            stores = (queued.get(address + i, (0, 0)) for i in range(size))
            done = max(max(start + 2, at) if start + 2 < until else cached for at, until in stores)
        if kind == 2:
            queued |= {address + i: (done, max(cached, cycles)) for i in range(size)}
        guess = last.get(pc) if kind != 2 else None
        ready[result if kind != 2 else None] = fetch if guess == value else done
        cycles, correct = max(cycles, done), correct + (guess == value)
        flying.append((cycles, {pc: value} if kind != 2 else {}))
        if guess not in (None, value):
            fetch, fetched = cycles, 0
        elif len(flying) == window:
            fetch, fetched = flying[0][0], 0
        else:
            fetch, fetched = fetch + (fetched == 15), (fetched + 1) % 16
    return cycles, correct


registers = st.integers(0, 3)
instruction = st.tuples(
    st.sampled_from([4, 8, 12, 16]),
    st.sampled_from([0, 1, 1, 2, 2, 6, 7]),
    st.lists(registers, min_size=1, max_size=3),
    registers,
    st.sampled_from([0, 0, 0, 1]),
    st.integers(HOT, HOT + 20) | st.integers(HOT, HOT + 300),
    st.sampled_from([1, 4, 8]),
)


@given(st.lists(instruction, min_size=1, max_size=40), st.sampled_from([1, 5, 256]))
def test_cvp1_equals_the_plain_method(tmp_path, body, window):
    program = body * 9
    records = (
        cvp_record(
            pc,
            kind,
            sources,
            [(result, value)] * (kind != 2),
            access(address, size) * (kind in (1, 2)),
        )
        for pc, kind, sources, result, value, address, size in program
    )
    (tmp_path / "t").write_bytes(b"".join(records))
    options = {"core": "cvp1", "eligible": "all", "parameters": {"core.window": window}}
    found = simulate(tmp_path / "t", "last-value-ideal", format="cvp1", **options)
    assert (found["core"]["cycles"], found["value"]["correct"]) == plain_kit(program, window)


KIT = {  # pieces, eligible, cycles with no and perfect prediction, and EVES's (right, cycles)
    "cvp1_1M.gz": (1020854, 546260, 273868, 82270, (394371, 130849), (398326, 130511)),
    "sample_int_trace.cvp1.gz": (
        1069309,
        681571,
        436736,
        304335,
        (161259, 403588),
        (247275, 394996),
    ),
}


@pytest.mark.parametrize("name", KIT)
def test_the_kits_results(shared, name):
    pieces, eligible, unaided, perfect, *eves = KIT[name]
    expected = [(0, unaided), (eligible, perfect), *eves]
    for design, (correct, cycles) in zip(
        ("none", "perfect", "eves-8k", "eves-32k"), expected, strict=True
    ):
        found = simulate(shared / "value-traces" / name, design, core="cvp1", eligible="all")
        core, value = found["core"], found["value"]
        assert (core["instructions"], value["eligible"], core["baseline_cycles"]) == (
            pieces,
            eligible,
            unaided,
        )
        assert core["cycles"] == pytest.approx(cycles, rel=0.01)
        assert value["correct"] == pytest.approx(correct, rel=0.05)
        assert value["correct"] >= 0.999 * value["predicted"]


@pytest.mark.parametrize("core", ["cvp1", "modern"])
@pytest.mark.parametrize("eligible", ["loads", "all"])
def test_chunks_do_not_matter(shared, tmp_path, monkeypatch, core, eligible):
    trace = shared / "value-traces" / "sample_int_trace.gz"
    options = {"core": core, "eligible": eligible, "warmup": "30%"}
    whole = simulate(trace, "eves-8k", **options)
    monkeypatch.setattr("lvpsim.trace.cvp._INSTRUCTION_BYTES", 77_777)
    convert(trace, tmp_path / "t.lvt")
    assert simulate(tmp_path / "t.lvt", "eves-8k", **options) == whole | {"trace": "t.lvt"}
    assert 1 < whole["core"]["speedup"] < simulate(trace, "perfect", **options)["core"]["speedup"]
    assert (
        whole["value"]["eligible"]
        == simulate(trace, "none", eligible=eligible, warmup="30%")["value"]["eligible"]
    )


def test_an_experiment_reports_speedups(tmp_path):
    (tmp_path / "c.toml").write_text(f"""
        traces = ['{DATA / "v1.lvt"}']
        designs = ["none", "perfect"]
        core = "modern"
        core_parameters = {{ window = 8 }}
    """)
    none, perfect = run(tmp_path / "c.toml", tmp_path / "out")
    single = simulate(DATA / "v1.lvt", "perfect", core="modern", parameters={"core.window": 8})
    assert single["core"].items() <= perfect.items()
    assert (none["speedup"], none["cycles"]) == (1, perfect["baseline_cycles"])
    assert perfect["l1_misses"] == single["caches"][0]["misses"] > 0
    assert (tmp_path / "out" / "plots" / "speedup.pdf").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"core": "modern"}, "no instructions or registers"),
        ({"eligible": "all"}, "values of loads only"),
        ({"eligible": "al"}, "did you mean 'all'"),
        ({"core": "cvp"}, "did you mean 'cvp1'"),
        ({"caches": "48K:12"}, "load.address"),
        ({"caches": "48K:7"}, "whole number of sets"),
        ({"caches": "48K"}, "size:ways"),
        ({"caches": "9G:8"}, "up to 1G"),
        ({"core": "modern", "parameters": {"core.window": 0}}, "window"),
        ({"core": "modern", "parameters": {"core.windw": 9}}, "did you mean 'window'"),
        ({"parameters": {"core.window": 9}}, "give --core"),
    ],
)
def test_impossible_runs(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(write_csv(tmp_path / "t.csv", [(4, 1)]), **options)


@pytest.mark.parametrize(
    "name", ["site.taken", "operand.role", "operand.register", "load.instruction"]
)
def test_tables_that_disagree_are_refused(tmp_path, name):
    trace = Trace(DATA / "v1.lvt")
    (chunk,) = trace.chunks(trace.columns)
    chunk.columns[name] = (
        chunk[name][::-1].copy() if name == "load.instruction" else chunk[name] + 99
    )
    with open(tmp_path / "t.lvt", "wb") as file:
        lvt.write(file, trace.columns, [chunk], {})
    with pytest.raises(InputError, match=r"not a valid \.lvt"):
        simulate(tmp_path / "t.lvt", core="cvp1")
