"""Pickle one of each public class into the folder `pickles`, with what each must give.

Run it with a release on the path, and pack the folder as `pickles-<commit>.tar.gz`.
"""

import json
import pickle
from pathlib import Path

import numpy as np
from scipy import stats

import compexp_dist as cx
from compexp_dist.json_values import finite

FACTORS = {
    "load": (1, 5),
    "alloy": ["steel", "brass"],
    "gap": stats.norm(3, 0.5),
    "ribs": (1, 4, "int"),
}


def beam(load, alloy, gap, ribs):
    if load > 4.7:
        return {"sag": np.nan, "mass": np.nan}
    return {"sag": load * gap / ribs + (alloy == "brass"), "mass": ribs + gap}


def prediction(model, points):
    mean, sd = model.predict(np.array(points, object), return_std=True)
    return {"at": points, "mean": mean.tolist(), "sd": sd.tolist()}


def main():
    design = cx.optimal_design(20, FACTORS, seed=1)
    runs = cx.simulate(beam, design, outputs=["sag", "mass"])
    box = cx.optimal_design(30, {"a": (0, 1), "b": (1, 3)}, seed=1)
    y = np.sin(3 * box["a"]) + box["b"]
    emulator = cx.Emulator().fit(runs.X, runs.y)
    box_models = {
        "kriging": cx.Kriging(kernel="matern52").fit(box, y),
        "legendre": cx.Projection().fit(box, y),
        "fourier": cx.Projection(basis="fourier").fit(box, y),
    }

    columns = {name: runs[name].tolist() for name in runs.columns}
    columns |= {name: list(map(finite, runs[name])) for name in runs.outputs}
    predictions = {name: prediction(model, [[0.3, 1.7]]) for name, model in box_models.items()}
    predictions["emulator"] = prediction(emulator, [[2.5, "steel", 3.1, 2]])
    expected = {"design": design.tolist(), "columns": columns, "models": predictions}

    folder = Path("pickles")
    folder.mkdir(exist_ok=True)
    (folder / "expected.json").write_text(json.dumps(expected))
    objects = {"design": design, "simulation": runs, "emulator": emulator, **box_models}
    for name, value in (objects | {"unfitted": cx.Kriging(trend="linear")}).items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))


if __name__ == "__main__":
    main()
