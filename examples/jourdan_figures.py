"""Draw Figures 5 and 6 of Jourdan (2002) into the working folder. The paper gives no data."""

import numpy as np
from matplotlib.figure import Figure

from compexp_dist import Kriging
from compexp_dist.ndarrays import FloatArray


def simulator(x: FloatArray) -> FloatArray:
    return (np.cos(2 * np.pi * x) + np.sin(2 * np.pi * x)).sum(axis=1) / (1 + x.sum(axis=1))


def cell_centres(cells: int) -> FloatArray:
    return (np.arange(cells) + 0.5) / cells


def square_grid(axis: FloatArray) -> FloatArray:
    """Every pair of the axis's values, as (point, factor)."""
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def smoothing() -> Figure:
    """Figure 5: the smaller eta2 is, the farther the model passes from the runs.

    Each of the 30 runs is at a random point of its cell, and the model takes it for the centre.
    """
    runs = 30
    centres = cell_centres(runs)[:, None]
    offsets = np.random.default_rng(1).uniform(-0.5, 0.5, (runs, 1)) / runs
    y = simulator(centres + offsets)
    line = np.linspace(0, 1, 600)

    figure = Figure((8, 4.5), layout="constrained")
    axes = figure.subplots()
    for eta2 in (None, 10, 0.5):
        model = Kriging(theta=500, sigma2=1, eta2=eta2).fit(centres, y)
        axes.plot(line, model.predict(line), label=f"eta2 = {eta2}" if eta2 else "no error term")
    axes.plot(centres, y, "k.", label="runs")
    axes.set(xlabel="x", ylabel="response")
    axes.legend()
    return figure


def robustness() -> Figure:
    """Figure 6: the surface depends on theta under a constant trend, and not a trigonometric one.

    There are 9 runs, and eta = 2. Each trend has a row of panels.
    """
    x = square_grid(cell_centres(3))
    y = simulator(x)
    axis = np.linspace(0, 1, 60)
    contour_levels = np.linspace(-2.2, 2.2, 23)

    figure = Figure((9, 6), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    for row, frequencies in zip(panels, (None, "interactions"), strict=True):
        for axes, theta in zip(row, (2, 20, 200), strict=True):
            model = Kriging(frequencies=frequencies, theta=theta, sigma2=1, eta2=4).fit(x, y)
            mean = model.predict(square_grid(axis)).reshape(len(axis), len(axis))
            contours = axes.contourf(axis, axis, mean, contour_levels, cmap="RdBu_r")
            axes.plot(*x.T, "k.")
            axes.set_title(f"{model.summary_['trend']}, theta = {theta}")
    figure.colorbar(contours, ax=panels, label="prediction")
    return figure


if __name__ == "__main__":
    smoothing().savefig("jourdan-figure-5.png")
    robustness().savefig("jourdan-figure-6.png")
