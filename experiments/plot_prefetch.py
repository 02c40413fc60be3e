"""Draws docs/prefetch.png from the `prefetch` study: plot_prefetch.py RESULTS.csv OUT.png"""

import csv
import sys
from statistics import geometric_mean

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from lvpsim.report.style import PAGE, STYLE, fill, hue

Speedups = dict[str, dict[str, float]]  # by design and program

# The best single baseline and the best pair differ by core.
RIVALS = {"modern": ", across pages", "dpc4": ""}


def read(path: str) -> Speedups:
    speedups: Speedups = {}
    with open(path, newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            program = row["trace"].removesuffix(".test")
            speedups.setdefault(row["design"], {})[program] = float(row["speedup"])
    return speedups


def draw(axes: Axes, speedups: Speedups, core: str) -> None:
    designs = {
        "Pythia": f"pythia-large{RIVALS[core]}",
        "Berti and Pythia": f"berti + pythia{RIVALS[core]}",
        "mined-prefetch": "mined-prefetch",
        "Mined, L1 and L2": "mined, L1 + L2",
    }
    width = 0.8 / len(designs)
    for i, (label, design) in enumerate(designs.items()):
        own = speedups[f"{design} core={core}"]
        gains = np.array([*own.values(), geometric_mean(own.values())]) - 1
        places = np.arange(len(gains))
        offset = width * (i - (len(designs) - 1) / 2)
        axes.bar(places + offset, gains, width, label=label, **fill(i, hue(i)))
    axes.set_xticks(places, [*own, "mean"])
    axes.margins(x=0.01)
    axes.set_ylabel(f"Speedup in {core}")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid(axis="y")


def main(results: str, output: str) -> None:
    speedups = read(results)
    with plt.style.context(STYLE):
        figure, panels = plt.subplots(len(RIVALS), figsize=(PAGE, 3.6), layout="constrained")
        for axes, core in zip(panels, RIVALS, strict=True):
            draw(axes, speedups, core)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
        figure.savefig(output, dpi=160)


if __name__ == "__main__":
    main(*sys.argv[1:])
