"""From a config to its runs, with none of them run."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, write_csv
from typer.testing import CliRunner

from lvpsim import InputError, run
from lvpsim.cli.commands import app
from lvpsim.experiment.plan import plan

ONE = 'traces = ["a.lvt"]\n'
EXAMPLE = Path(__file__).parents[1] / "predictors" / "same_stride.py"


@pytest.fixture
def folder(tmp_path):
    shutil.copy(DATA / "v1.lvt", tmp_path / "a.lvt")
    write_csv(tmp_path / "b.csv", [(4, 1)])
    return tmp_path


def planned(folder, text):
    (folder / "c.toml").write_text(text)
    return plan(folder / "c.toml").runs


def copies(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(DATA / "v1.lvt", folder / name)


def splits(folder, text):
    (folder / "c.toml").write_text(text + '\ndesigns = ["mined-8k"]')
    return {row["trace"]: row["train"] for row in run(folder / "c.toml", dry_run=True)}


def test_patterns_and_their_training_traces(tmp_path):
    folder = tmp_path / "[odd]"
    copies(folder, "t/x.test.lvt", "t/y.test.lvt", "t/x.train.lvt", "t/y.train.lvt", "[1].lvt")
    paired = 'traces = [{path = "t/*.test.lvt", train = "t/*.train.lvt"}]'
    assert splits(folder, paired) == {"x.test": "x.train.lvt", "y.test": "y.train.lvt"}
    shared = 'traces = ["t/?.test.lvt", "[1].lvt"]\ntrain = "t/*.train.lvt"'
    assert splits(folder, shared) == dict.fromkeys(
        ("x.test", "y.test", "[1]"), "x.train.lvt + y.train.lvt"
    )
    copies(folder, "r/1/trace.lvt", "r/2/deep/trace.lvt")
    assert list(splits(folder, 'traces = "r/**/*.lvt"')) == ["r/1/trace", "r/2/deep/trace"]


def test_suite_names(tmp_path, monkeypatch):
    monkeypatch.setenv("LVPSIM_CACHE", str(tmp_path))
    copies(
        tmp_path / "traces", *(f"{w}.{s}.lvt" for w in ("gzip", "bzip2") for s in ("test", "train"))
    )
    assert splits(tmp_path, 'traces = ["suite:gzip"]') == {"gzip": "gzip.train.lvt"}
    assert splits(tmp_path, 'traces = ["suite:*zip*"]')["bzip2"] == "bzip2.train.lvt"
    assert splits(tmp_path, 'traces = ["suite:*zip*.test"]') == {
        "gzip.test": None,
        "bzip2.test": None,
    }
    with pytest.raises(InputError, match=r"suite:xz\.test: not recorded"):
        splits(tmp_path, 'traces = ["suite:*"]')


def test_a_grid_reaches_the_predictor_the_prefetchers_and_the_core(folder):
    runs = planned(folder, ONE + """
        core = "modern"
        sweep = { core.window = [64, 128] }
        [[designs]]
        design = "stride"
        prefetcher = ["next-line", "ip-stride@L2"]
        parameters = { prefetcher.degree = 5 }
        sweep = { entries = [2, 4], ip-stride.sets = [8, 16], warmup = [0, "10%"] }
    """)  # fmt: skip
    assert len({p.point.name for p in runs}) == 16
    for _, point, found, *_ in runs:
        assert point.swept == {
            "core.window": found.machine.core.parameters.rob_size,
            "entries": found.predictor.parameters.entries,
            "ip-stride.sets": found.prefetchers[1].parameters.sets,
            "warmup": {"0": 0}.get(found.region.warmup, found.region.warmup),
        }
        assert [(d.parameters.degree, d.parameters.level) for d in found.prefetchers] == [
            (5, 1),
            (5, 2),
        ]


def test_prefetchers_alone_and_swept_share_a_core_with_the_rest(folder):
    runs = planned(folder, ONE + """
        designs = ["none", "spp", { design = "stride", sweep.prefetcher = [[], "next-line"] }]
    """)  # fmt: skip
    assert [[d.name for d in p.run.designs] for p in runs] == [
        ["none"], ["none", "spp"], ["stride"], ["stride", "next-line"],
    ]  # fmt: skip
    assert {p.run.machine.core.name for p in runs} == {"modern"}


@pytest.mark.parametrize("budget", [40_000, 262_144])
def test_a_budget_sizes_each_design(folder, budget):
    own, named, plugin, eves, ceiling = planned(folder, ONE + f"""
        budget_bits = {budget}
        designs = [
            "stride", "last-value-8k", '{EXAMPLE}', {{ design = "eves-8k", fit = "bank_bits" }},
            "perfect",
        ]
    """)  # fmt: skip
    for one in (own, named):
        assert 0.99 * budget < one.run.predictor.storage_bits <= budget
    assert named.point.name == f"last-value-8k budget_bits={budget}"
    assert plugin.run.predictor.parameters.entries == budget // (64 + 64 + 6)
    assert budget / 2.1 < eves.run.predictor.storage_bits <= budget
    assert ceiling.point.name == "perfect"


def test_seeds_reach_all_that_is_random(folder):
    (folder / "h.toml").write_text('model = "hybrid"\nparameters.components = ["stride", "vtage"]')
    runs = planned(folder, ONE + """
        seeds = [3, 4]
        designs = ["h.toml", "perfect", { design = "stride", parameters.seed = 9 }]
    """)  # fmt: skip
    assert [p.point.seed for p in runs] == [3, 4, None, None]
    assert [part.parameters.seed for p in runs for part in p.run.predictor.parts] == [3, 3, 4, 4]
    assert runs[3].run.predictor.parameters.seed == 9


def test_a_swept_baseline_is_met_at_the_same_values(folder):
    text = 'designs = ["stride", "fcm"]\nbaseline = "fcm"\nsweep.entries = [2, 4]'
    assert [p.baseline for p in planned(folder, ONE + text)] == [
        "fcm entries=2",
        "fcm entries=4",
    ] * 2


def test_each_trace_has_its_own_list_of_prefetches(folder):
    copies(folder, "z.lvt")
    for name in "az":
        (folder / f"{name}.txt").write_text("1 1000")
    text = 'traces = "*.lvt"\ndesigns = [{ design = "replay", parameters.list = "{trace}.txt" }]'
    lists = [p.run.prefetchers[0].parameters.list for p in planned(folder, text)]
    assert lists == [str(folder / "a.txt"), str(folder / "z.txt")]


def test_a_config_saved_on_windows(folder):
    copies(folder, "t/x.lvt", "sub/y.lvt")
    text = "traces = ['..\\a.lvt', '..\\t\\*.lvt']\r\ndesigns = ['Perfect']\r\n"
    for encoding in ("utf-16", "utf-8-sig"):
        (folder / "sub" / "c.toml").write_bytes(text.encode(encoding))
        assert [row["trace"] for row in run(folder / "sub" / "c.toml", dry_run=True)] == ["a", "x"]


def test_a_config_as_a_dict(folder, monkeypatch):
    monkeypatch.chdir(folder)
    config = {"traces": [Path("a.lvt")], "designs": ["stride"], "seeds": range(2)}
    rows = run(config | {"sweep": {"entries": 2 ** np.arange(2)}}, dry_run=True)
    assert [(row["design"][-1], row["seed"]) for row in rows] == [
        ("1", 0),
        ("1", 1),
        ("2", 0),
        ("2", 1),
    ]


def test_a_dry_run_lists_the_runs_and_writes_nothing(folder):
    planned(folder, ONE + 'designs = ["stride-8k", "next-line"]')
    done = CliRunner().invoke(
        app, ["run", str(folder / "c.toml"), "--dry-run", "-o", str(folder / "out")]
    )
    assert [line.split()[:2] for line in done.stdout.splitlines()[1:]] == [
        ["a", "stride-8k"],
        ["a", "next-line"],
    ]
    assert not (folder / "out").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('trace = ["a.lvt"]\ndesigns = ["stride"]', "unknown key 'trace'; did you mean 'traces'"),
        ('traces = [{pth = "a"}]\ndesigns = ["stride"]', r"traces\[1\]: .*did you mean 'path'"),
        ('traces = ["a.lvt", "x"]\ndesigns = ["stride"]', r"traces\[2\]: .*x: no such file"),
        ('traces = ["a.lvt"]\ndesigns = ["strid"]', r"designs\[1\]: .*did you mean 'stride'"),
        ('traces = ["a.lvt"]\ndesigns = ["stride", "stride"]', "two designs are called 'stride'"),
        ('traces = ["a.lvt"]\ndesigns = [{design = "mined-8k", train = "others"}]', "are none"),
        ('traces = ["a.lvt"]\ndesigns = ["stride"]\nwarmup = 0.5', "warmup: the warm-up is"),
        ('traces = ["a.lvt"]\ndesigns = ["stride"]\nupdate_delay = true', "cannot be true"),
        ('traces = ["a.lvt"]\ndesigns = []', "designs: list should have at least 1"),
        ('traces = ["C:\\Users\\a"]', "single quotes"),
        ('traces = ["*.gz"]\ndesigns = ["stride"]', r"traces\[1\]: no trace matches '\*.gz'"),
        ('traces = ["suite:gzp"]\ndesigns = ["stride"]', "did you mean 'gzip'"),
        ('traces = [{path = "*.lvt", train = "?.csv"}]\ndesigns = ["stride"]', "wildcards"),
        (ONE + 'designs = ["stride"]\nwarmup = 5000', "stride on a: a warm-up of 5000 leaves"),
        (ONE + 'designs = ["stride"]\nseed = [1]', "did you mean 'seeds'"),
        (ONE + 'designs = ["stride"]\nseeds = [1, 1]', "seeds: a seed is listed twice"),
        (ONE + 'designs = ["stride"]\nbaseline = "strde"', "baseline: .*did you mean 'stride'"),
        (ONE + 'designs = ["stride"]\nsweep.entrees = [1]', "did you mean 'entries'"),
        (ONE + 'designs = ["stride"]\nsweep.entries = [1, 0]', "entries: .*greater than"),
        (ONE + 'designs = ["stride"]\nsweep.entries = 4', "sweep.entries: .*list"),
        (ONE + 'designs = ["stride"]\nsweep.update_delay = ["x"]', "update delay"),
        (ONE + 'designs = ["stride"]\nsweep.caches = [4]', "caches"),
        (ONE + 'designs = ["stride"]\ncore = "modern"\nsweep.core.windw = [8]', "mean 'window'"),
        (ONE + 'designs = ["eves-8k"]\nbudget_bits = 999', "over budget_bits = 999"),
        (ONE + 'designs = [{design = "stride", fit = "entries"}]', "no budget_bits"),
        (ONE + 'budget_bits = 999\ndesigns = [{design = "stride", fit = "seed"}]', "not grow"),
        (ONE + 'designs = [{name = "x"}]', "needs a design, a prefetcher or both"),
        (ONE + 'designs = [{prefetcher = "stride"}]', "stride is a value predictor"),
        (
            ONE + 'designs = [{prefetcher = ["spp", "ghb@L2"], sweep.sets = [1]}]',
            "spp: unknown parameter 'sets'",
        ),
        ('traces = ["b.csv"]\ndesigns = ["next-line"]', "next-line on b: .*addresses"),
        (ONE + f"designs = 'stride'\nsweep = {{a = {[1] * 999}, b = {[1] * 999}}}", "250,000"),
        ('traces = ["A.lvt"]\ndesigns = ["stride"]', "no such file; did you mean 'a.lvt'"),
        ('traces = ["t\\bzip2.lvt"]\ndesigns = ["stride"]', r"traces\[1\].*single quotes"),
        ("version = 2", "needs a newer lvpsim"),
        ("a = " + "[" * 5000, "nested too deeply|not valid TOML"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_bad_config_stops_before_any_work(folder, text, cause):
    (folder / "c.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        run(folder / "c.toml", folder / "out")
    assert not (folder / "out").exists()
