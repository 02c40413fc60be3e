import pytest
from helpers import DATA, verdicts, write_csv
from hypothesis import given
from hypothesis import strategies as st

from lvpsim import InputError, list_rules, simulate
from lvpsim.designs.resolve import resolve

EAGER = '{design = "last-value-ideal"}, {design = "stride", parameters = {threshold = 1}}'
runs = st.lists(st.tuples(st.integers(0, 2), st.integers(1, 9)), min_size=1, max_size=20)


def hybrid(folder, components=EAGER, more="", name="h"):
    text = f'model = "hybrid"\n[parameters]\ncomponents = [{components}]\n{more}'
    (folder / f"{name}.toml").write_text(text)
    return folder / f"{name}.toml"


@given(runs, st.integers(0, 3))
def test_choosers_combine_what_the_parts_would_say_alone(tmp_path, runs, delay):
    steps = [step for step, length in runs for _ in range(length)]
    pairs = [(4, sum(steps[: i + 1])) for i in range(len(steps))]
    last = verdicts(resolve("last-value-ideal"), pairs, delay)
    stride = verdicts(resolve("stride", {"threshold": 1}), pairs, delay)
    found = {
        chooser: verdicts(resolve(hybrid(tmp_path), {"chooser": chooser}), pairs, delay, [5])
        for chooser in ("first", "agree", "tournament")
    }
    leaning, late = 0, [(0, 0)] * delay
    for i, (a, b) in enumerate(zip(last, stride, strict=True)):
        assert found["first"][i] == (8 * a or 9 * b)
        assert (
            found["tournament"][i] == (9 * b if b and a != b and leaning < 0 else 8 * a or 9 * b)
            or a == b == -1
        )
        if a * b < 0 or max(a, b) > 0:
            assert found["agree"][i] == (0 if a * b < 0 else 8 * a or 9 * b)
        (a, b), *late = [*late, (a, b)]
        leaning = min(max(leaning + a * (a * b < 0), -4), 3)


def test_a_mined_table_keeps_its_rules_hits(tmp_path):
    pairs = [pair for i in range(4000) for pair in ((4, [1, 2, 3][i % 3]), (8, 7 * i))]
    trace = write_csv(tmp_path / "t", pairs)
    design = hybrid(tmp_path, '"stride-8k", {design = "mined-8k", name = "rules"}')
    result = simulate(trace, design, warmup="50%", save_table=tmp_path / "t.json")
    hits = result["hits_by_component"]
    assert hits["stride-8k"] > 1500
    assert hits["rules"] == sum(rule["hits"] for rule in list_rules(tmp_path / "t.json")) >= 2000
    assert sum(hits.values()) == result["value"]["correct"]
    assert result["value"]["storage_bits"] == sum(
        resolve(d).storage_bits for d in ("stride-8k", "mined-8k")
    )
    again = simulate(trace, hybrid(tmp_path, '"stride-8k", "t.json"'), warmup="50%")
    assert again["value"] == result["value"]


def test_a_components_parameters_can_be_set(tmp_path):
    design = resolve(hybrid(tmp_path), {"stride.entries": 7, "chooser": "tournament"})
    assert design.parts[1].parameters.entries == 7


@pytest.mark.parametrize(
    ("components", "more", "cause"),
    [
        ('"stride"', "", "components"),
        ('"stride", "stride"', "", "two components"),
        ('"stride", "perfect"', "", "perfect cannot"),
        ('"stride", "h.toml"', "", "includes itself"),
        ('"stride", "strid"', "", "did you mean 'stride'"),
        ('"mined-8k", "mined-32k"', "", "one mined table"),
        ('"stride-8k", "fcm-8k"', "budget_bits = 100000", "over budget_bits"),
        (EAGER, "budget_bits = 100000", "unlimited"),
    ],
)
def test_bad_hybrids(tmp_path, components, more, cause):
    with pytest.raises(InputError, match=cause):
        simulate(DATA / "v1.lvt", hybrid(tmp_path, components, more))
