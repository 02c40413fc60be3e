"""Against traces from the CVP-1 and CBP2025 kits, whose right answers are known."""

import csv
from collections import Counter

import pytest
from helpers import column

from lvpsim import InputError, convert, info, run, simulate
from lvpsim.hardware.rules.value.rule import KINDS
from lvpsim.trace import prefetch_list

COUNTS = {
    "cvp1_1M.gz": ("cvp1", 1_003_520, 45_361, 59_575, 221_266, 921),
    "sample_int_trace.gz": ("cbp2025", 997_301, 269_417, 323_342, 155_244, 732),
    "sample_int_trace.cvp1.gz": ("cvp1", 997_301, 269_417, 323_342, 155_244, 732),
}
KEYS = ("format", "instructions", "loads", "values", "stores", "load_pcs")


@pytest.mark.parametrize("name", COUNTS)
def test_counts(shared, tmp_path, name):
    found = info(shared / "value-traces" / name)
    assert tuple(found[key] for key in KEYS) == COUNTS[name]
    convert(shared / "value-traces" / name, tmp_path / "t.lvt")
    assert tuple(info(tmp_path / "t.lvt")[key] for key in KEYS[1:]) == COUNTS[name][1:]


@pytest.mark.parametrize("name", ["cvp1_1M.gz", "sample_int_trace.gz"])
def test_words_of_a_pair_agree_with_single_loads_of_the_same_address(shared, name):
    """An address that is never stored to has one value, so a swapped pair would show."""
    path = shared / "value-traces" / name
    stored = {a // 8 + i for a in column(path, "store.address") for i in range(9)}
    words = zip(
        *(column(path, f"load.{n}") for n in ("address", "size", "value", "word")), strict=True
    )
    first, second = {}, {}
    for address, size, value, word in words:
        if size == 8 and address // 8 not in stored:
            (second if word else first).setdefault(address, set()).add(value)
    both = first.keys() & second.keys()
    assert both
    assert all(first[address] == second[address] for address in both)


def test_results_do_not_depend_on_the_format(shared, tmp_path):
    path = shared / "value-traces" / "sample_int_trace.gz"
    for copy, design in (("t.lvt", "mined-8k"), ("t.csv", "stride")):
        convert(path, tmp_path / copy)
        results = [simulate(p, design, warmup="50%")["value"] for p in (path, tmp_path / copy)]
        assert results[0] == results[1]


ADDRESS_COUNTS = {
    "champsim.trace.xz": ("champsim", 1_000_000, 302_194, 0, 119_734),
    "long.trace": ("lackey", 0, 230_025 + 18_976, 0, 18_987 + 18_976),
    "trans.trace": ("lackey", 378, 156 + 20, 0, 42 + 20),
    "cc1.din": ("dinero", 6741, 1571, 0, 829),
}


@pytest.mark.parametrize("name", ADDRESS_COUNTS)
@pytest.mark.filterwarnings("ignore:.*32 bits")
def test_address_traces(shared, tmp_path, name):
    path = shared / "address-traces" / name
    convert(path, tmp_path / "t.lvt")
    for found in (info(path), info(tmp_path / "t.lvt")):
        format = found["provenance"].get("source_format", found["format"])
        assert (format, *(found[key] for key in KEYS[1:5])) == ADDRESS_COUNTS[name]
        assert ("address_bits" in found["provenance"]) == (format == "champsim")
    with pytest.raises(InputError, match="no load values"):
        simulate(path, "last-value")


def test_a_fork_of_champsim_s_format_is_refused(shared):
    for format in (None, "champsim", "cloudsuite"):
        with pytest.raises(InputError, match="fork"):
            info(shared / "address-traces" / "simple_array_trace_my.xz", format=format)


def test_the_competition_s_prefetch_list(shared):
    with pytest.warns(match="of 719 prefetches, left out"):
        ids, _ = prefetch_list.read(shared / "address-traces" / "spp_file.txt")
    assert max(Counter(ids.tolist()).values()) == 2


def test_the_main_job(shared, tmp_path):
    (tmp_path / "c.toml").write_text(f"""
        traces = ['{shared / "value-traces" / "sample_int_trace.gz"}']
        designs = ["mined-8k", "last-value-8k", "stride-8k"]
        warmup = "50%"
    """)
    run(tmp_path / "c.toml", tmp_path)
    mined, *baselines = csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    assert float(mined["accuracy"]) >= 0.99
    assert mined["oracle"] == "False"
    for baseline in baselines:
        assert int(mined["correct"]) > int(baseline["correct"])
        assert 65_000 < int(baseline["storage_bits"]) <= 65_536
    assert sum(int(mined[f"hits_{kind}"]) for kind in KINDS) == int(mined["correct"])
    assert min(int(mined[f"hits_{k}"]) for k in ("constant", "shape", "wildcard")) > 0
    assert (tmp_path / "plots" / "hit_rate.png").stat().st_size > 1000
