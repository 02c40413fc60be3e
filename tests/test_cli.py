import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import DATA

import lvpsim
from lvpsim.cli import main

TRACE = str(DATA / "v1.lvt")


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["lvpsim", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return out, err

    return call


def test_json_keys(cli):
    found = json.loads(cli("info", TRACE, "--json")[0])
    assert {"format", "instructions", "loads", "values", "stores", "load_pcs"} <= found.keys()
    arguments = "--predictor", "stride", "--set", "threshold=1", "--warmup", "10%", "--json"
    value = json.loads(cli("simulate", TRACE, *arguments, "--update-delay", 3)[0])["value"]
    direct = lvpsim.simulate(
        TRACE, "stride", parameters={"threshold": 1}, warmup="10%", update_delay=3
    )
    assert value == direct["value"]
    assert value["hit_rate"] == value["correct"] / value["eligible"]
    assert value["coverage"] == value["predicted"] / value["eligible"]
    assert value["accuracy"] == value["correct"] / value["predicted"]


def test_text_output(cli):
    assert "mined-8k" in cli("list")[0]
    assert "1,800" in cli("info", TRACE)[0]
    saving = "--predictor", "mined-8k", "--train", TRACE, "--save-table", "t.json"
    assert "mined-8k (oracle)" in cli("simulate", TRACE, *saving)[0]
    assert len(cli("rules", "t.json", "--top", 2)[0].splitlines()) == 3
    cli("convert", TRACE, "t", "--to", "cornell64")
    out, err = cli("mine", "lvp", "t", "out.txt", 50, 50, "--cutoff", 4, "--wildcards", 1)
    assert (out, "loads in all" in err) == ("", True)
    assert "Sequence: A * A" in Path("out.txt").read_text()
    assert "v1.design" in cli("run", DATA / "v1.experiment.toml", "-o", "out", "--jobs", 1)[0]
    assert cli("report", "out")[0].strip().endswith("report.html")


def test_the_miners(cli):
    Path("s").write_text("1 2 -1 3 -1 -2\n1 -1 2 3 -1 -2\n")
    expected = ["1 -1 #SUP: 2", "1 -1 3 -1 #SUP: 2", "2 -1 #SUP: 2", "3 -1 #SUP: 2"]
    for miner, *more in (["spam", "--max-gap", 1], ["kisp", "--kb", "kb"], ["kisp", "--kb", "kb"]):
        out, _ = cli("mine", miner, "s", "--min-support", "100%", "-o", "out", "--json", *more)
        assert sorted(Path("out").read_text().splitlines()) == expected
    assert json.loads(out)["passes"] == 0
    Path("t").write_text("1 2 3\n1 3\n2 4\n")
    cli("bbs", "add", "index", "t")
    cli("mine", "bbs", "index", "--min-support", 2, "-o", "out", "--scheme", "sfs", "--targets", 3)
    assert sorted(Path("out").read_text().splitlines()) == ["1 3 #SUP: 2", "3 #SUP: 2"]
    assert json.loads(cli("bbs", "count", "index", "2,4", "--json")[0])[0]["support"] == 1
    options = "--patterns", "itemsets", "--top", 1, "--size", 2, "--batch", 2, "--window", 2
    lines = list(map(json.loads, cli("mine", "stream", "t", *options)[0].splitlines()))
    assert [line["patterns"][0]["items"] for line in lines] == [[1, 3], [1, 3]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["simulate", TRACE, "--predictor", "mined8k"], "did you mean 'mined-8k'?"),
        (["simulate", TRACE, "--set", "entires=4"], "did you mean 'entries'?"),
        (["simulate", TRACE, "--set", "entries=many"], "entries: input should be a valid integer"),
        (["simulate", TRACE, "--set", "entries"], "KEY=VALUE"),
        (["simulate", TRACE, "--warmup", "100%"], "below 100%"),
        (["simulate", TRACE, "--update-delay", "-1"], "update delay"),
        (["simulate", TRACE, "--predictor", "mined-8k", "--source", "span"], "mean 'spam'"),
        (["simulate", TRACE, "--source", "spam"], "takes no source"),
        (["simulate", TRACE, "--train", TRACE], "takes no training trace"),
        (["simulate", TRACE, "--format", "cvp1"], "v1.lvt"),
        (["convert", TRACE, "out.txt"], "--to"),
        (["convert", TRACE, "absent/out.csv"], "does not exist"),
        (["mine", "lvp", TRACE, "out", 0, 1], "minimum support"),
        (["report", "."], "results.json: no such file"),
        (["rules", TRACE], "v1.lvt"),
    ],
)
def test_bad_input_gets_one_message(cli, arguments, cause):
    out, err = cli(*arguments, status=2)
    assert out == ""
    assert cause in err
    assert err.count("\n") == 1
    assert not os.listdir()


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_help_loads_nothing_heavy():
    loaded = python("import sys, lvpsim.cli; print(*sys.modules)").split()
    assert not {"numpy", "numba", "matplotlib", "pydantic", "rich"} & set(loaded)


def test_a_second_run_compiles_nothing_even_with_other_parameters():
    code = f"""
import lvpsim
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    lvpsim.simulate({TRACE!r}, "mined-8k", warmup="50%", parameters={{{{"depth": {{0}}}}}})
    lvpsim.simulate({TRACE!r}, "stride", update_delay={{0}}, parameters={{{{"entries": {{0}}}}}})
    lvpsim.mine_lvp({TRACE!r}, None, {{0}}, 1, cutoff=9)
print(len(compiled.buffer))
"""
    python(code.format(4))
    assert python(code.format(3)).strip() == "0"


def test_the_public_names_exist():
    assert all(callable(getattr(lvpsim, name)) for name in lvpsim.__all__)
