"""A parameter's key means the same on the command line, in Python and in a config."""

import json

import pytest
from helpers import DATA, write_plugin
from typer.testing import CliRunner

from lvpsim import InputError, hot_loads, run, simulate
from lvpsim.cli.commands import app

TRACE = DATA / "v1.lvt"
PAIR = ["next-line", "ip-stride@L2"]


def command_line(predictor, prefetchers, parameters):
    arguments = ["simulate", str(TRACE), "--json"]
    arguments += ["--predictor", str(predictor)] if predictor else []
    for prefetcher in prefetchers:
        arguments += ["--prefetcher", prefetcher]
    for key, value in parameters.items():
        arguments += ["--set", f"{key}={value}"]
    return json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)


@pytest.fixture
def both(tmp_path, no_plots):
    """A run's result, once the command line and a config have agreed on it."""

    def result(predictor, prefetchers, parameters):
        entry = {"design": predictor or "", "prefetcher": prefetchers, "parameters": parameters}
        run({"traces": [TRACE], "designs": [entry]}, tmp_path / "out", jobs=1)
        (stored,) = json.loads((tmp_path / "out" / "results.json").read_text())["runs"]
        direct = command_line(predictor, prefetchers, parameters)
        for key in direct.keys() - {"trace", "design"}:
            assert stored[key] == direct[key], key
        return direct

    return result


@pytest.mark.parametrize(
    ("key", "degrees"),
    [
        ("degree", [7, 3]),
        ("prefetcher.degree", [7, 7]),
        ("next-line.degree", [7, 3]),
        ("ip-stride.degree", [1, 7]),
        ("ip-stride@L2.degree", [1, 7]),
        ("IP-Stride@l2.degree", [1, 7]),
    ],
)
def test_keys_of_prefetchers(both, key, degrees):
    result = both(None, PAIR, {key: 7})
    assert [one["parameters"]["degree"] for one in result["prefetchers"]] == degrees


def test_one_design_at_two_levels(both):
    result = both(
        None, ["next-line@L1", "next-line@L2"], {"next-line.degree": 2, "next-line@L2.degree": 5}
    )
    assert [one["parameters"]["degree"] for one in result["prefetchers"]] == [2, 5]


@pytest.mark.parametrize("key", ["entries", "stride.entries"])
def test_keys_of_a_predictor(both, key):
    assert both("stride", PAIR, {key: 9})["parameters"]["entries"] == 9


@pytest.mark.parametrize("key", ["stride.entries", "both.stride.entries"])
def test_keys_of_a_hybrids_components(both, tmp_path, key):
    text = 'model = "hybrid"\nparameters.components = ["stride", "none"]'
    for name in ("both", "stride"):  # the second has the name of its component
        (tmp_path / f"{name}.toml").write_text(text)
        result = both(tmp_path / f"{name}.toml", [], {key.replace("both", name): 1})
        assert result["value"]["storage_bits"] == 10 + 5 + 64 + 2 * 16


def test_options_of_the_run(both):
    options = {"warmup": "10%", "update_delay": 3, "core": "cvp1", "caches": "1K:2"}
    result = both("stride", [], options | {"prefetcher": "next-line"})
    assert result == simulate(TRACE, "stride", prefetcher="next-line", **options)
    assert both("stride", [], {"simulation_instructions": 99})["simulation_instructions"] == 99


def test_a_plug_in_keeps_its_own_parameter_of_an_options_name(tmp_path):
    write_plugin(tmp_path)
    with open(tmp_path / "mine.py", "a") as file:
        file.write("from lvpsim.plugin import DesignParameters\n")
        file.write("class Parameters(DesignParameters):\n    warmup: int = 0\n    note: str = ''")
    result = command_line(tmp_path / "mine.py", [], {"warmup": 5, "note": "1,2"})
    assert (result["warmup"], result["parameters"]["warmup"]) == (0, 5)
    assert result["parameters"]["note"] == "1,2"


@pytest.mark.parametrize("key", ["core.mshrs", "core.miss_registers"])
@pytest.mark.parametrize("value", ["8,32,64", " 8, 32, 64", [8, 32, 64]])
def test_a_list_needs_no_brackets(both, key, value):
    parameters = both(None, ["next-line"], {key: value})["core_model"]["parameters"]
    assert parameters["mshrs"] == parameters["miss_registers"] == [8, 32, 64]


def test_short_lists(both):
    for text, paths in (("3,8", [3, 8]), (5, [5]), ("", [])):
        assert both("mined-8k", [], {"paths": text})["parameters"]["paths"] == paths
    with pytest.raises(InputError, match=r"mshrs\[2\]: .*integer"):
        simulate(TRACE, core="modern", parameters={"core.mshrs": "8,many,64"})


def test_the_two_names_of_a_parameter(tmp_path):
    def rob_size(parameters):
        result = simulate(TRACE, core="cvp1", parameters=parameters)
        return result["core_model"]["parameters"]["rob_size"]

    assert rob_size({"core.window": 9}) == rob_size({"core.rob_size": 9}) == 9
    listed = simulate(TRACE, core="cvp1")["core_model"]["parameters"]
    for name in ("window", "rob_size"):
        assert rob_size({f"core.{key}": x for key, x in (listed | {name: 9}).items()}) == 9
    with pytest.raises(InputError, match=r"core\.rob_size and core\.window are one parameter"):
        rob_size({"core.window": 9, "core.rob_size": 10})
    config = {"traces": [TRACE], "designs": ["none"], "core": "modern"}
    config |= {"core_parameters": {"window": 4}, "sweep": {"core.rob_size": [9]}}
    (row,) = run(config, tmp_path / "out", jobs=1)
    alone = simulate(TRACE, core="modern", parameters={"core.rob_size": 9})
    assert row["cycles"] == alone["core"]["cycles"]


COUNTED = "open(__file__ + '.log', 'a').write('x')\n"
SOURCE = """from lvpsim.plugin import Candidates
rounds = []
def propose(state, samples, work):
    rounds.append(len(samples.interval))
    return Candidates(["A"] if len(rounds) == 1 else [], rows=None if len(rounds) == 1 else [])
"""


def test_a_plug_ins_file_is_executed_once(tmp_path):
    def executions(name):
        log = tmp_path / f"{name}.log"
        count = len(log.read_text())
        log.unlink()
        return count

    write_plugin(tmp_path)
    (tmp_path / "mine.py").write_text(COUNTED + (tmp_path / "mine.py").read_text())
    (tmp_path / "source.py").write_text(COUNTED + SOURCE)
    hybrid = tmp_path / "h.toml"
    hybrid.write_text('model = "hybrid"\nparameters.components = ["mine.py", "mined-8k"]')
    for _ in range(2):  # the next command executes it again, and so sees any change
        simulate(TRACE, hybrid, prefetcher="next-line", source=tmp_path / "source.py")
        assert (executions("mine.py"), executions("source.py")) == (1, 1)
    hot_loads(TRACE, tmp_path / "mine.py")
    assert executions("mine.py") == 1
    config = {"traces": [TRACE], "designs": [tmp_path / "mine.py"], "budget_bits": 99}
    config |= {"sweep": {"update_delay": [1, 2, 3]}}
    run(config, dry_run=True)
    assert executions("mine.py") == 1


def test_runs_of_one_batch_do_not_share_a_sources_globals(tmp_path, no_plots):
    (tmp_path / "source.py").write_text(SOURCE)
    (tmp_path / "t.csv").write_text("pc,value\n" + "4,7\n" * 60_000)
    parameters = {"source": str(tmp_path / "source.py"), "buffer": 1024, "mining_rate": 0}
    entry = {"design": "mined-8k", "parameters": parameters, "sweep": {"tag_bits": [14, 15]}}
    first, second = run(
        {"traces": [tmp_path / "t.csv"], "designs": [entry]}, tmp_path / "o", jobs=1
    )
    assert first["correct"] == second["correct"] > 0
