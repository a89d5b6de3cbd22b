"""Draw Figures 5 and 6 of Jourdan (2002) into the working folder. The paper gives no data."""

import numpy as np
from matplotlib.figure import Figure

from compexp_dist import Kriging
from compexp_dist.ndarrays import FloatArray


def simulator(x: FloatArray) -> FloatArray:
    return (np.cos(2 * np.pi * x) + np.sin(2 * np.pi * x)).sum(axis=1) / (1 + x.sum(axis=1))


def smoothing() -> Figure:
    """30 runs, each at random in its cell. The smaller eta2, the farther the model from them."""
    centres, line = (np.arange(30)[:, None] + 0.5) / 30, np.linspace(0, 1, 600)
    y = simulator(centres + np.random.default_rng(1).uniform(-0.5, 0.5, (30, 1)) / 30)
    axes = (figure := Figure((8, 4.5), layout="constrained")).subplots()
    for eta2 in (None, 10, 0.5):
        model = Kriging(theta=500, sigma2=1, eta2=eta2).fit(centres, y)
        axes.plot(line, model.predict(line), label=f"eta2 = {eta2}" if eta2 else "no error term")
    axes.plot(centres, y, "k.", label="runs")
    axes.set(xlabel="x", ylabel="response")
    axes.legend()
    return figure


def robustness() -> Figure:
    """9 runs and eta = 2. Under a constant trend the surface depends on theta; not so below."""

    def square(axis: FloatArray) -> FloatArray:
        return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)

    x, axis = square((np.arange(3) + 0.5) / 3), np.linspace(0, 1, 60)
    figure = Figure((9, 6), layout="constrained")
    rows = figure.subplots(2, 3, sharex=True, sharey=True)
    for row, frequencies in zip(rows, (None, "interactions"), strict=True):
        for axes, theta in zip(row, (2, 20, 200), strict=True):
            model = Kriging(frequencies=frequencies, theta=theta, sigma2=1, eta2=4)
            mean = model.fit(x, simulator(x)).predict(square(axis)).reshape(60, 60)
            filled = axes.contourf(axis, axis, mean, np.linspace(-2.2, 2.2, 23), cmap="RdBu_r")
            axes.plot(*x.T, "k.")
            axes.set_title(f"{model.summary_['trend']}, theta = {theta}")
    figure.colorbar(filled, ax=rows, label="prediction")
    return figure


if __name__ == "__main__":
    smoothing().savefig("jourdan-figure-5.png")
    robustness().savefig("jourdan-figure-6.png")
