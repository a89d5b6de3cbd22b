#!/usr/bin/env python3
"""The heat that a cooling fin gives off, by convection and radiation: solver.py DECK

It stands for your simulator, and knows nothing of compexp. Like many solvers, it lags a nonlinear
term, so it diverges where radiation dominates.
"""

import json
import re
import sys
from pathlib import Path

ALLOYS = {"aluminium": (200, 2700), "brass": (110, 8500), "steel": (45, 7800)}  # W/m/K, kg/m3
RADIATION, WIDTH, AIR = 0.9 * 5.67e-8, 0.1, 300.0


def temperatures(base, stiffness, convection, cells):
    """At each cell, by finite volumes. None if the iteration does not settle."""
    found = [AIR] * cells
    for _ in range(200):
        sources = [convection * AIR - RADIATION * (t**4 - AIR**4) for t in found]
        sources[0] += 2 * stiffness * base
        pivots = [convection + stiffness * n for n in (3, *[2] * (cells - 2), 1)]
        for i in range(1, cells):
            pivots[i] -= stiffness**2 / pivots[i - 1]
            sources[i] += stiffness * sources[i - 1] / pivots[i - 1]
        new = [0.0] * (cells + 1)
        for i in reversed(range(cells)):
            new[i] = (sources[i] + stiffness * new[i + 1]) / pivots[i]
        change, found = max(abs(a - b) for a, b in zip(new, found, strict=False)), new[:-1]
        if change < 1e-9:
            return found
        if change > 1e5:
            break
    return None


def main(path):
    deck = dict(re.findall(r"(\w+) *= *([^\s;]+)", Path(path).read_text()))
    length, thickness = (float(deck[key]) / 1000 for key in ("length", "thickness"))
    (conductivity, density), cells = ALLOYS[deck["alloy"]], int(deck["cells"])
    base, step = float(deck["base"]), length / cells
    stiffness = conductivity * thickness / (2 * step**2)
    found = temperatures(base, stiffness, float(deck["convection"]), cells)
    if found is None:
        sys.exit("the iteration has diverged")
    heat = 2 * conductivity * WIDTH * thickness * (base - found[0]) / step
    mass = density * WIDTH * thickness * length
    print(f"HEAT = {heat:.9E}".replace("E+", "D+"))
    worth = 100 * heat / (base - AIR) - 300 * mass  # What it cools, less what it weighs.
    Path("result.json").write_text(json.dumps({"fin": {"mass": mass, "worth": worth}}))


if __name__ == "__main__":
    main(sys.argv[1])
