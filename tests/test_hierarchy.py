"""The caches with prefetchers: against pycachesim and a SimPy model, and each request's fate."""

import cachesim
import numpy as np
import pytest
from helpers import access, cvp_record
from hypothesis import given
from hypothesis import strategies as st
from prefetch_model import Model

from lvpsim import InputError, simulate
from lvpsim.files import bundled
from lvpsim.hardware.memory.counters import FATES
from lvpsim.sim.models.caches_only import CachesOnly
from lvpsim.trace.schema import Kind

SORT = bundled("traces") / "samples" / "sort.lvt"
# It asks for what its parameters say on each event, and tells of its fills and values.
PLUG_IN = """
from lvpsim.plugin import PrefetcherParameters, request


class Parameters(PrefetcherParameters):
    first: int = 1
    count: int = 1
    beyond: bool = False
    after_fill: int = 0
    follows: int = 0  # 1: loaded values; 2: predicted ones


def storage_bits(parameters):
    return 7


def build(p):
    return p.first, p.count, p.beyond, p.after_fill, p.follows


def on_access(state, access, requests):
    for i in range(state[1]):
        request(requests, access.line + state[0] + i, state[2])


def on_fill(state, fill, requests):
    if state[3] and not fill.prefetched:
        request(requests, fill.line + state[3])


def on_value(state, loaded, requests):
    if state[4] == 1 + loaded.predicted:
        request(requests, loaded.value >> 6)
"""


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    path = tmp_path_factory.mktemp("plugin") / "own.py"
    path.write_text(PLUG_IN)
    return path


def trace_of(lines):
    return {"pc": np.ones(len(lines), int), "address": 64 * np.array(lines, int)}


def core(**changes):
    return {f"core.{key}": value for key, value in changes.items()}


def fates(found):
    return {fate: found[fate] for fate in FATES if found[fate]}


def walk(seed, length, span):
    """Runs of lines, with jumps between them."""
    random = np.random.default_rng(seed)
    steps = np.where(random.random(length) < 0.3, random.integers(0, span, length), 1)
    return (100 + np.cumsum(steps * (random.random(length) < 0.8)) % span).tolist()


@given(st.integers(0, 99), st.sampled_from([20, 200, 2000]), st.sampled_from([1, 2, 4]))
def test_demand_counts_equal_pycachesim(own, seed, span, ways):
    lines, memory, below, levels = walk(seed, 1500, span), cachesim.MainMemory(), None, []
    for name, size in (("L3", 256), ("L2", 64), ("L1", 16)):
        below = cachesim.Cache(name, size // ways, ways, 64, load_from=below, store_to=below)
        levels.insert(0, below)
    memory.load_to(levels[-1])
    memory.store_from(levels[-1])
    cachesim.CacheSimulator(levels[0], memory).load([64 * line for line in lines], length=1)
    theirs = [{"accesses": c.HIT_count + c.MISS_count, "misses": c.MISS_count} for c in levels]
    options = {"caches": f"1K:{ways},4K:{ways},16K:{ways}"}
    assert simulate(trace_of(lines), **options)["caches"] == theirs
    idle = simulate(trace_of(lines), prefetcher=own, parameters={"count": 0}, **options)
    assert idle["caches"] == theirs


@given(
    seed=st.integers(0, 999),
    step=st.sampled_from([20, 60, 200]),
    count=st.integers(0, 4),
    registers=st.integers(1, 8),
    queue=st.integers(0, 3),
    line_cycles=st.sampled_from([1, 20]),
    two_levels=st.booleans(),
)
def test_timing_equals_a_simpy_model(
    own, seed, step, count, registers, queue, line_cycles, two_levels
):
    lines = walk(seed, 300, 120)
    if two_levels:  # registers and the bus hold nothing up, so that L2 is reached in order
        levels, line_cycles = [(16, 4, 4, 200, queue), (64, 4, 10, 200, 0)], 0
    else:
        levels = [(16, 4, 4, registers, queue)]
    model = Model(levels, 141, line_cycles, lambda line: range(line + 2, line + 2 + count))
    if not line_cycles:
        model.from_memory = lambda: iter([model.env.timeout(141)])
    expected, latencies = model.run(lines, step), []
    _, _, cycles, mshrs, queues = zip(*levels, strict=True)
    changes = core(cache_cycles=cycles, mshrs=mshrs, pq_size=queues)
    changes |= core(memory_cycles=141, line_cycles=line_cycles, access_cycles=step)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CachesOnly, "finish", lambda caches: latencies.append(caches.latencies))
        result = simulate(
            trace_of(lines),
            prefetcher=own,
            caches="1K:4,4K:4" if two_levels else "1K:4",
            parameters=changes | {"first": 2, "count": count},
        )
    assert latencies[-1].tolist() == expected
    assert fates(result["prefetch"]) == {f: model.fates[f] for f in FATES if model.fates[f]}
    assert result["caches"] == [{"accesses": x.accesses, "misses": x.misses} for x in model.levels]


SETTINGS = st.fixed_dictionaries(
    {
        "level": st.sampled_from(["L1", "L2", "LLC"]),
        "first": st.integers(-200, 3),
        "count": st.sampled_from([0, 1, 5, 300]),
        "beyond": st.booleans(),
        "after_fill": st.integers(0, 2),
    }
)


@given(st.integers(0, 99), SETTINGS, st.sampled_from(["L1", "L2"]), st.sampled_from([0, "30%"]))
def test_every_request_has_one_fate(own, seed, settings, level, warmup):
    changes = {f"own.{key}": value for key, value in settings.items()} | core(access_cycles=40)
    result = simulate(
        trace_of(walk(seed, 200, 500)),
        prefetcher=[own, f"next-line@{level}"],
        parameters=changes,
        caches="1K:2,4K:4,8K:8",
        warmup=warmup,
    )
    each = result["prefetchers"]
    assert result["prefetch"] == each[0] and each[0]["level"] <= each[1]["level"]
    for found in (*each, *(one["beyond"] for one in each)):
        assert found["requested"] == sum(found[fate] for fate in FATES)
    if settings["level"] == "L1" and not settings["after_fill"]:
        found = next(one for one in each if one["design"] == "own")
        asked = settings["count"] * result["caches"][0]["accesses"]
        assert found["requested"] + found["beyond"]["requested"] == asked


def test_the_ratios_of_a_stream():
    stream, changes = trace_of(range(1000)), {"caches": "1K:2"}
    slow = simulate(stream, prefetcher="next-line", parameters=core(access_cycles=999), **changes)
    assert fates(slow["prefetch"]) == {"timely": 999, "unresolved": 1}
    assert slow["clock"] == {"access_cycles": 999} and slow["caches"][0]["misses"] == 1
    assert slow["prefetch"]["coverage"] == slow["prefetch"]["timely_coverage"] == 0.999
    fast = simulate(stream, prefetcher="next-line", warmup=500, **changes)["prefetch"]
    assert fates(fast) == {"late": 499, "unresolved": 1}
    assert (fast["accuracy"], fast["coverage"], fast["timeliness"]) == (1, 1, 0)
    assert (fast["gem5_accuracy"], fast["champsim_accuracy"], fast["mpki"]) == (0, 0.998, None)
    spaced = trace_of(range(0, 2000, 2))
    bad = simulate(spaced, prefetcher="next-line", parameters=core(access_cycles=999), **changes)
    assert fates(bad["prefetch"]) == {"unused": 992, "unresolved": 8}
    assert [bad["prefetch"][key] for key in ("overprediction", "extra_traffic")] == [0.992, 1]


def test_each_of_several_is_measured_against_the_others():
    stream, options = trace_of(range(0, 4000, 2)), {"parameters": core(access_cycles=999)}
    inner, outer = simulate(stream, prefetcher=["next-line@L2", "next-line"], **options)[
        "prefetchers"
    ]
    assert (inner["level"], inner["coverage"], inner["accuracy"]) == ("L1", 0, 0)
    # L2's sees the request for line + 1, and so fetches line + 2.
    assert (outer["level"], outer["coverage"], outer["baseline_misses"]) == ("L2", 0.9995, 2000)


def test_an_idle_prefetcher_changes_no_cycle_and_a_predictor_runs_beside_one(own):
    for predictor in (None, "last-value"):
        plain = simulate(SORT, predictor, core="modern", warmup="20%")
        idle = simulate(
            SORT, predictor, prefetcher=own, parameters={"prefetcher.count": 0}, warmup="20%"
        )
        assert all(idle.get(key) == plain.get(key) for key in ("core", "caches", "value"))
    both = simulate(SORT, "last-value", prefetcher="next-line", warmup="20%")
    assert both["core"]["speedup"] > 1.2 * plain["core"]["speedup"]
    found, instructions = both["prefetch"], both["core"]["instructions"]
    assert found["requested"] == sum(found[fate] for fate in FATES)
    assert found["baseline_mpki"] == 1000 * plain["caches"][0]["misses"] / instructions


@pytest.mark.parametrize(("pause", "fate"), [(0, "redundant"), (20, "late"), (60, "timely")])
def test_a_value_is_known_only_when_its_load_returns(own, tmp_path, pause, fate):
    """A pointer chase, in which each pointer is used some multiplications after it is loaded."""
    nodes, records = (1 << 30) + 64 * np.random.default_rng(0).permutation(9999)[:201], []
    for node, following in zip(nodes.tolist(), nodes[1:].tolist(), strict=False):
        records.append(cvp_record(4, Kind.LOAD, [1], [(1, following)], access(node, 8, 0)))
        records += [cvp_record(8, Kind.SLOW_ALU, [1], [(1, following)])] * pause
    (tmp_path / "t").write_bytes(b"".join(records))
    options = {"prefetcher": own, "format": "cbp2025"}
    result = simulate(tmp_path / "t", parameters={"count": 0, "follows": 1}, **options)
    assert fates(result["prefetch"]) == {fate: 199}
    cycles = 4 * pause + 185
    assert result["core"]["speedup"] == pytest.approx(cycles / max(4 * pause + 5, 185), rel=0.01)
    changes = {"own.count": 0, "own.follows": 2}
    assert (
        simulate(tmp_path / "t", "none", parameters=changes, **options)["prefetch"]["requested"]
        == 0
    )
    assert (
        simulate(tmp_path / "t", "perfect", parameters=changes, **options)["prefetch"]["requested"]
        >= 199
    )


def test_a_plug_in_runs_as_plain_python_and_its_faults_are_named(own, tmp_path):
    trace, options = trace_of(walk(1, 300, 900)), {"parameters": {"count": 2, "after_fill": 3}}
    compiled = simulate(trace, prefetcher=own, **options)
    assert simulate(trace, prefetcher=own, debug=True, **options) == compiled
    (tmp_path / "bad.py").write_text(PLUG_IN.replace("access.line", "access.lime"))
    for debug in (False, True):
        with pytest.raises(InputError, match=r"bad\.py: line 23: .*lime"):
            simulate(trace, prefetcher=tmp_path / "bad.py", debug=debug)


def test_an_outside_list_is_replayed(tmp_path):
    rows = (f"{10 * i + 10}, {50 * i}, {4096 * i + 4096:x}, 400, 0\n" for i in range(100))
    (tmp_path / "t.txt").write_text("".join(rows))
    wanted = (f"{10 * i + 10} {4096 * (i + 21) + 64 * j:x}\n" for i in range(50) for j in (0, 1))
    (tmp_path / "list.txt").write_text("".join(wanted))
    changes = {"list": str(tmp_path / "list.txt")}
    result = simulate(tmp_path / "t.txt", prefetcher="replay", parameters=changes)
    assert fates(result["prefetch"]) == {"timely": 50, "unresolved": 50}
    assert result["caches"] == [{"accesses": 100, "misses": 50}]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prefetcher": "stride"}, "stride is a value predictor"),
        ({"predictor": "next-line"}, "give it with --prefetcher"),
        ({"prefetcher": "ip-stride"}, "has no PCs, which ip-stride"),
        ({"prefetcher": "next-line@L4"}, "the last cache is L3"),
        ({"prefetcher": "next-lime"}, "next-line"),
        ({"prefetcher": "replay"}, "numbers no instructions"),
        ({"prefetcher": ["next-line"] * 9}, "can have 8"),
        ({"prefetcher": "next-line", "parameters": {"core.window": 9}}, "give --core"),
        ({"prefetcher": "next-line", "source": "lvp"}, "takes no source"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        simulate({"address": np.arange(9)}, **options)


def test_the_public_address_traces_run(shared):
    folder = shared / "address-traces"
    with pytest.warns(UserWarning, match="32 bits"):
        result = simulate(folder / "champsim.trace.xz", prefetcher="ip-stride")
    found = result["prefetch"]
    assert result["core"]["instructions"] == 1_000_000
    assert result["caches"][0]["accesses"] == 302_194 + 119_734
    assert found["champsim_accuracy"] < 0.1 < 0.5 < found["accuracy"]  # as in ChampSim itself
    din = simulate(folder / "cc1.din", prefetcher="ip-stride")
    assert din["caches"][0]["accesses"] == 1_571 + 829
    assert din["prefetch"]["mpki"] == 1000 * din["caches"][0]["misses"] / 6_741
