"""Draw the pictures of the README and of docs/choosing.md: python manual_figures.py FOLDER"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import compexp_dist as cx

folder, runs = Path(sys.argv[1]), 25

design = cx.design(30, {"load": (1, 5), "speed": (10, 90), "alloy": ["steel", "brass"]}, seed=1)
figure = Figure((4.6, 3.3), layout="constrained")
axes = figure.add_subplot(xlabel="load", ylabel="speed", xlim=(1, 5), ylim=(10, 90), box_aspect=1)
for alloy, marker, colour in (("steel", "o", "#0072b2"), ("brass", "s", "#d55e00")):
    own = design["alloy"] == alloy
    axes.plot(design["load"][own], design["speed"][own], marker, color=colour, label=alloy)
figure.legend(loc="outside right center", frameon=False)
figure.savefig(folder / "design.png", dpi=90)

families = {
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
for axes, (name, points) in zip(figure.subplots(2, 4).flat, families.items(), strict=True):
    axes.plot(points[:, 0], points[:, 1], "o", color="#0072b2", markersize=5)
    axes.set(xlim=(-0.05, 1.05), ylim=(-0.05, 1.05), box_aspect=1)
    axes.set_xticks(points[:, 0], [])
    axes.set_yticks(points[:, 1], [])
    axes.set_title(name, fontsize=11)
figure.savefig(folder / "families.png", dpi=100)
