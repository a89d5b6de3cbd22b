"""Draw the pictures of the README and of docs/choosing.md: python manual_figures.py FOLDER"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import compexp_dist as cx

BLUE = "#0072b2"
ORANGE = "#d55e00"


def design_with_a_category() -> Figure:
    """The README's design: two ranges on the axes, and the alloy as the marker."""
    factors = {"load": (1, 5), "speed": (10, 90), "alloy": ["steel", "brass"]}
    design = cx.design(30, factors, seed=1)

    figure = Figure((4.6, 3.3), layout="constrained")
    axes = figure.add_subplot(
        xlabel="load", ylabel="speed", xlim=(1, 5), ylim=(10, 90), box_aspect=1
    )
    for alloy, marker, colour in (("steel", "o", BLUE), ("brass", "s", ORANGE)):
        is_alloy = design["alloy"] == alloy
        load = design["load"][is_alloy]
        speed = design["speed"][is_alloy]
        axes.plot(load, speed, marker, color=colour, label=alloy)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def families() -> Figure:
    """A design of each family, in two factors. The ticks show how the runs cover each factor."""
    runs = 25
    designs = {
        "The default": cx.design(runs, 2, seed=1),
        "Latin hypercube": cx.design(runs, 2, method="latin", seed=1),
        "Sobol": cx.design(runs, 2, method="sobol", seed=1),
        "Maximin Latin hypercube": cx.optimal_design(runs, 2, seed=1),
        "MaxPro": cx.optimal_design(runs, 2, criterion="maxpro", seed=1),
        "Free maximin": cx.optimal_design(runs, 2, latin=False, seed=1),
        "Strauss": cx.strauss_design(runs, 2, gamma=1e-6, seed=1),
        "Orthogonal array": cx.orthogonal_array(runs=runs, levels=5, factors=2),
    }

    figure = Figure((9, 4.9), layout="constrained")
    for axes, (name, points) in zip(figure.subplots(2, 4).flat, designs.items(), strict=True):
        axes.plot(points[:, 0], points[:, 1], "o", color=BLUE, markersize=5)
        axes.set(xlim=(-0.05, 1.05), ylim=(-0.05, 1.05), box_aspect=1)
        axes.set_xticks(points[:, 0], labels=[])
        axes.set_yticks(points[:, 1], labels=[])
        axes.set_title(name, fontsize=11)
    return figure


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    design_with_a_category().savefig(folder / "design.png", dpi=90)
    families().savefig(folder / "families.png", dpi=100)
