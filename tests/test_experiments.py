import csv
import hashlib
import json
import re
import shlex
import shutil
import subprocess
import sys
from unittest import mock

import pytest
from helpers import DATA, WAIT, wait_for, write_csv, write_plugin
from numba.core import event
from typer.testing import CliRunner

from lvpsim import FailedRuns, InputError, demo, draw_report, hot_loads, record, run, simulate
from lvpsim.cli.commands import app
from lvpsim.sim.simulate import run_all
from lvpsim.trace.reader import Trace

SAMPLE = DATA.parents[1] / "traces" / "samples" / "sort.lvt"
RUN = sys.executable, "-m", "lvpsim", "run", "c.toml", "-o", "out"


@pytest.fixture
def folder(tmp_path):
    shutil.copy(DATA / "v1.lvt", tmp_path / "a.lvt")
    write_csv(tmp_path / "b.csv", [(4, i % 3) for i in range(600)])
    return tmp_path


def experiment(folder, text, **options):
    (folder / "c.toml").write_text(text)
    return run(folder / "c.toml", folder / "out", jobs=1, **options)


def test_rows_are_those_of_single_runs_with_any_number_of_jobs(folder, no_plots):
    config = 'traces = ["a.lvt", "b.csv"]\ndesigns = ["stride", "mined-8k"]\nwarmup = "50%"'
    rows = experiment(folder, config)
    assert [(row["trace"], row["design"]) for row in rows] == [
        (trace, design) for trace in "ab" for design in ("stride", "mined-8k")
    ]
    for row, trace in zip(rows, ["a.lvt", "a.lvt", "b.csv", "b.csv"], strict=True):
        assert simulate(folder / trace, row["design"], warmup="50%")["value"].items() <= row.items()
    assert run(folder / "c.toml", folder / "parallel", jobs=2) == rows


def test_a_second_run_does_only_what_is_missing_or_stale(folder, capsys, no_plots):
    config = 'traces = ["a.lvt", "b.csv"]\ndesigns = ["last-value-ideal"{}]'
    before = experiment(folder, config.format(""))
    experiment(folder, config.format(', "stride"'), progress=True)
    assert "4 runs, 2 to do" in capsys.readouterr().err
    write_csv(folder / "b.csv", [(4, 1)] * 600)
    after = experiment(folder, config.format(""), progress=True)
    assert "2 runs, 1 to do" in capsys.readouterr().err
    assert after[0] == before[0]
    assert after[1]["correct"] == 600 - 33


def test_all_that_a_run_reads_is_in_its_hash(folder, no_plots):
    def to_do():
        return {
            row["design"] for row in experiment(folder, config, dry_run=True) if not row["stored"]
        }

    config = """
        traces = [{path = "a.lvt", train = "b.csv"}]
        designs = ["mined-8k", "saved.json", "own.toml", "mine.py"]
    """
    shutil.copy(DATA / "v1.table.json", folder / "saved.json")
    (folder / "own.toml").write_text('model = "last-value"')
    write_plugin(folder)
    table = experiment(folder, config)[0]["table"]
    assert to_do() == set()
    for name, old, new, design in (
        (f"out/{table}", None, None, "mined-8k"),
        ("b.csv", "0x4,2", "0x4,3", "mined-8k"),
        ("saved.json", '"update_delay": ', '"update_delay": 1', "saved"),
        ("own.toml", '"last-value"', '"last-value"\nparameters.entries = 2', "own"),
        ("mine.py", "True", "1", "mine"),
        ("neighbour.py", "2", "1", "mine"),
    ):
        text = (folder / name).read_text()
        (folder / name).write_text(text.replace(old, new)) if old else (folder / name).unlink()
        assert to_do() == {design}
        (folder / name).write_text(text)
    stored = (folder / "out" / table.replace(".table", "")).read_text()
    (folder / "out" / table.replace(".table", "")).write_text(stored.replace(": 800", ": 801"))
    assert to_do() == {"mined-8k"}
    with mock.patch("lvpsim.experiment.store.simulator", lambda: "another"):
        assert len(to_do()) == 4


def test_a_trace_that_changes_meanwhile_is_not_stored_under_its_old_hash(folder):
    def change(*arguments):
        write_csv(folder / "b.csv", [(4, 1)] * 600)
        return run_all(*arguments)

    with (
        mock.patch("lvpsim.experiment.batch.run_all", change),
        pytest.raises(FailedRuns, match="differs from the file that the run started with"),
    ):
        experiment(folder, 'traces = ["b.csv"]\ndesigns = ["last-value"]')
    assert not list((folder / "out").rglob("*.json"))


def test_failed_runs_spoil_no_other(folder):
    write_plugin(folder, "raises.py", "raise ValueError('no room')")
    write_plugin(folder, "crashes.py", "import os; os.kill(os.getpid(), 9)")
    (folder / "c.toml").write_text(
        'traces = ["b.csv"]\ndesigns = ["last-value", "raises.py", "crashes.py", "stride"]'
    )
    done = subprocess.run([*RUN, "--jobs", "1"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 1
    assert "2 of 4 runs failed" in done.stderr
    assert re.search(r"raises on b: .*raises\.py: line \d+: ValueError: no room", done.stderr)
    assert "crashes on b: its process died: Killed" in done.stderr
    rows = list(csv.DictReader((folder / "out" / "results.csv").read_text().splitlines()))
    assert [row["design"] for row in rows] == ["last-value", "stride"]
    assert "no room" in (folder / "out" / "report.html").read_text()


def test_after_a_kill_only_the_rest_runs_and_no_process_stays(folder, no_plots, monkeypatch):
    monkeypatch.chdir(folder)
    write_plugin(folder, "waits.py", WAIT)
    config = 'traces = ["b.csv"]\ndesigns = ["last-value", "waits.py"]'
    (folder / "c.toml").write_text(config)
    with subprocess.Popen([*RUN, "--jobs", "2"], cwd=folder, stderr=subprocess.PIPE) as process:
        wait_for(lambda: list(folder.glob("out/runs/*.json")) and list(folder.glob("*.waiting")))
        process.kill()
        process.communicate(timeout=100)  # its workers hold the pipe for as long as they live
    assert [row["stored"] for row in experiment(folder, config, dry_run=True)] == [True, False]
    (folder / "go").touch()
    assert [row["eligible"] for row in experiment(folder, config)] == [600, 600]


def test_a_sweep_compiles_nothing_and_shares_its_passes(folder, no_plots):
    config = 'traces = ["a.lvt"]\ndesigns = [{{design = "last-value", sweep = {}}}]'
    experiment(folder, config.format("{entries = [1]}"))
    grid = f"{{entries = {list(range(2, 12))}, tag_bits = {list(range(10))}}}"
    with (
        event.install_recorder("numba:compile") as compiled,
        mock.patch.object(Trace, "chunks", autospec=True, side_effect=Trace.chunks) as passes,
    ):
        rows = experiment(folder, config.format(grid))
    assert not compiled.buffer
    assert len({(row["sweep_entries"], row["sweep_tag_bits"]) for row in rows}) == 100
    assert passes.call_count <= 10


def test_each_result_has_the_command_that_repeats_it(folder, no_plots):
    experiment(folder, """
        traces = ["a.lvt"]
        warmup = "10%"
        seeds = [5]
        budget_bits = 4096
        core = "modern"
        designs = [
            {design = "last-value", sweep = {core.window = [16]}},
            {prefetcher = "next-line@L2", parameters = {degree = 3}},
        ]
    """)  # fmt: skip
    for stored in json.loads((folder / "out" / "results.json").read_text())["runs"]:
        done = CliRunner().invoke(app, [*shlex.split(stored["command"])[1:], "--json"])
        again = json.loads(done.stdout)
        assert again | {"trace": "a", "design": stored["design"]} == {k: stored[k] for k in again}
        digest = hashlib.sha256((folder / "a.lvt").read_bytes()).hexdigest()
        assert stored["sha256"] == {str(folder / "a.lvt"): digest}


def test_seeds_and_a_baseline(folder, no_plots):
    rows = experiment(folder, """
        traces = ["a.lvt"]
        core = "modern"
        seeds = [1, 2]
        baseline = "last-value"
        designs = ["perfect"]
    """)  # fmt: skip
    first, second, perfect = rows
    assert [row["seed"] for row in rows] == [1, 2, None]
    assert (first["speedup_over_baseline"], first["hit_rate_over_baseline"]) == (1, 0)
    assert first["cycles"] == second["cycles"]
    assert perfect["speedup_over_baseline"] == pytest.approx(first["cycles"] / perfect["cycles"])
    assert perfect["hit_rate_over_baseline"] == pytest.approx(1 - first["hit_rate"])


def test_the_most_missed_loads(folder, no_plots):
    write_csv(folder / "b.csv", [(4, 7), (8, 1), (8, 2), (12, 0), (12, 0), (12, 1)] * 100)
    experiment(folder, 'traces = ["b.csv"]\ndesigns = ["last-value-ideal"]\nupdate_delay = 0')
    (stored,) = json.loads((folder / "out" / "results.json").read_text())["runs"]
    found = [[x[key] for key in ("pc", "count", "missed", "wrong")] for x in stored["missed_loads"]]
    assert found == [[8, 200, 200, 199], [12, 300, 200, 199], [4, 100, 1, 0]]


def test_runs_in_one_batch_count_their_loads_as_they_do_alone(tmp_path, no_plots):
    designs = ["last-value", "stride"]
    run({"traces": [SAMPLE], "designs": designs, "warmup": "30%"}, tmp_path, jobs=1)
    for stored in json.loads((tmp_path / "results.json").read_text())["runs"]:
        alone = hot_loads(SAMPLE, stored["design"], warmup="30%", top=40)
        missed = {(x["pc"], x["word"]): round(x["count"] * (1 - x["hit_rate"])) for x in alone}
        top = stored["missed_loads"][0]
        assert top["missed"] == missed[top["pc"], top["word"]] == max(missed.values())


def test_missed_loads_have_their_source_lines(known, folder, no_plots):
    record([known], folder / "k.lvt", start_at="spin", limit=500)
    experiment(folder, 'traces = ["k.lvt"]\ndesigns = ["last-value"]')
    assert re.search(r"known\.c:\d+", (folder / "out" / "report.html").read_text())


def test_a_large_experiment_leaves_its_details_in_the_store(folder, monkeypatch):
    monkeypatch.setattr("lvpsim.experiment.runner._DETAILED", 0)
    (row,) = experiment(folder, 'traces = ["a.lvt"]\ndesigns = ["last-value"]')
    (stored,) = json.loads((folder / "out" / "results.json").read_text())["runs"]
    whole = json.loads((folder / "out" / stored["file"]).read_text())["result"]
    assert whole.keys() - stored.keys() == {"timeline", "missed_loads"}
    assert whole["value"].items() <= row.items()


def test_a_damaged_trace_leaves_the_old_results(folder, no_plots):
    config = 'traces = ["a.lvt"]\ndesigns = ["stride"]'
    experiment(folder, config)
    old = (folder / "out" / "results.csv").read_bytes()
    (folder / "a.lvt").write_bytes((folder / "a.lvt").read_bytes()[:-9])
    with pytest.raises(InputError, match="truncated"):
        experiment(folder, config)
    assert (folder / "out" / "results.csv").read_bytes() == old


def test_version_1_files_still_work(tmp_path, no_plots):
    shutil.copy(DATA / "v1.results.json", tmp_path / "results.json")
    assert "v1.design" in draw_report(tmp_path).read_text()
    stored = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    fresh = run(DATA / "v1.experiment.toml", tmp_path / "out", jobs=1)
    assert [row["correct"] for row in stored[:2]] == [str(row["correct"]) for row in fresh[:2]]
    assert [row["design"] for row in stored[:-1]] == [row["design"] for row in fresh]
    assert stored[-1]["prefetcher2_level"] == "L2"


def test_version_2_results_keep_their_three_kinds_of_hit(tmp_path, no_plots):
    shutil.copy(DATA / "v2.results.json", tmp_path / "results.json")
    assert "The three kinds of hit" in draw_report(tmp_path).read_text()
    row = next(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    hits = [row[f"correct_{how}"] for how in ("at_fetch", "copied", "read_early")]
    assert hits == ["2061", "1186", "404"]


def test_the_demo(tmp_path):
    rows = demo(tmp_path)
    mean = {
        design: sum(row["hit_rate"] for row in rows if row["design"] == design)
        for design in ("mined-8k", "stride-8k", "last-value-8k")
    }
    assert max(mean, key=mean.get) == "mined-8k"
    perl = {row["design"]: row["hit_rate"] for row in rows if row["trace"] == "perl"}
    for source in ("lvp", "bbs", "kisp", "stream", "vote"):
        assert perl[source] > perl["eves-8k"] > 0.3
    assert perl["spam"] > perl["last-value-8k"] > 0.2  # its rounds take twice as long
    for name in ("accuracy", "prefetch_accuracy_by_coverage", "prefetch_fates"):
        assert (tmp_path / "plots" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
