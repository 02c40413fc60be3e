"""What commit a453b51 released keeps working. The two data files were written by that commit."""

import inspect
import json

import pytest
import typer.main
from helpers import DATA

import lvpsim
from lvpsim import plugin
from lvpsim.cli.commands import app
from lvpsim.experiment import config
from lvpsim.files import bundled

RELEASED = json.loads((DATA / "a453b51.interface.json").read_text())
COUNTS = json.loads((DATA / "a453b51.counts.json").read_text())


def signature(function):
    """Each parameter as name=default, after a star if it is keyword-only."""
    found = []
    for p in inspect.signature(getattr(function, "py_func", function)).parameters.values():
        star = "*" if p.kind is p.KEYWORD_ONLY else ""
        found.append(star + p.name + ("" if p.default is p.empty else f"={p.default!r}"))
    return found


@pytest.mark.parametrize(("module", "part"), [(lvpsim, "functions"), (plugin, "plugin_functions")])
def test_functions_take_what_they_took(module, part):
    for name, released in RELEASED[part].items():
        assert name in module.__all__
        present = signature(getattr(module, name))
        positional = [p for p in released if not p.startswith("*")]
        assert present[: len(positional)] == positional, name
        assert set(released) <= set(present), name
        assert all("=" in added for added in set(present) - set(released)), name


def test_errors_and_constants():
    assert issubclass(lvpsim.FailedRuns, lvpsim.InputError)
    assert issubclass(lvpsim.InputError, ValueError)
    assert plugin.TICKETS == 8192


def test_plug_ins_see_the_same_fields_in_the_same_order():
    for name, released in RELEASED["plugin_fields"].items():
        assert name in plugin.__all__
        own = getattr(plugin, name)
        fields = list(getattr(own, "_fields", None) or own.model_fields)
        assert fields[: len(released)] == released, name


def test_commands_keep_their_arguments_flags_and_defaults():
    for words, released in RELEASED["commands"].items():
        command = typer.main.get_command(app)
        for word in words.split()[1:]:
            command = command.commands[word]
        present = {"/".join(p.opts): p.default for p in command.params}
        assert released.items() <= present.items(), words
        arguments = [[name for name in names if name[0] != "-"] for names in (released, present)]
        assert arguments[0] == arguments[1], words


def test_configs_keep_their_keys():
    for name, keys in RELEASED["config_keys"].items():
        assert set(keys) <= getattr(config, name).model_fields.keys()


def test_the_catalog_keeps_its_names():
    catalog = lvpsim.catalog()
    assert RELEASED["designs"].keys() <= catalog["designs"].keys()
    for model, keys in RELEASED["parameters"].items():
        assert set(keys) <= catalog["models"][model].keys(), model
    for part, names in RELEASED["names"].items():
        assert set(names) <= catalog[part].keys(), part
    cores = json.loads(json.dumps(catalog["cores"]))
    for core, defaults in RELEASED["cores"].items():
        assert defaults == {key: cores[core][key]["default"] for key in defaults}


@pytest.mark.parametrize("core", RELEASED["cores"])
def test_a_core_takes_and_reports_its_released_keys(core):
    changed = RELEASED["cores"][core] | {"window": 9, "miss_registers": [1, 2, 3], "alu_lanes": 1}
    parameters = {f"core.{key}": value for key, value in changed.items()}
    result = lvpsim.simulate(DATA / "v1.lvt", core=core, parameters=parameters)
    assert changed.items() <= result["core_model"]["parameters"].items()


@pytest.mark.parametrize("case", COUNTS, ids=lambda case: " ".join(case["options"].values()))
def test_baselines_and_cores_keep_their_counts(case):
    trace = bundled("traces") / "samples" / "bzip2.lvt"
    result = lvpsim.simulate(trace, warmup="20%", **case["options"])
    keys = {
        "value": ("eligible", "predicted", "correct"),
        "core": ("instructions", "cycles", "branch_mispredictions"),
        "prefetch": ("dropped", "redundant", "timely", "late", "unused", "unresolved"),
    }
    counts = {part: [result[part][k] for k in own] for part, own in keys.items() if part in result}
    if "caches" in result:
        counts["caches"] = [cache["misses"] for cache in result["caches"]]
    assert counts == case["counts"]
