"""The shards of a sensitivity analysis. Each takes one sample of the factors, and one process."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from compexp_dist.engine.stage import Index, Output, Stage, Values
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.surrogates.sensitivity.sobol import PATHS, SAMPLES, Analysis


@dataclass(frozen=True, eq=False)
class Samples(Stage):
    model: FittedModel
    analysis: Analysis
    seed: int

    name, holds_interpreter = "samples", True

    @property
    def grid(self) -> Mapping[str, int]:
        return {"sample": SAMPLES}

    @property
    def seconds(self) -> float:
        runs, factors = len(self.model.dataset), len(self.model.space)
        pairs = self.analysis.rows * (factors + 3) * (2 * runs + 200)
        return SAMPLES * (0.05 + pairs * (3e-9 + 1.5e-9 * factors) + 6e-11 * runs**3)

    @property
    def outputs(self) -> Mapping[str, Output]:
        figures = self.analysis.figure_count
        return {
            "paths": self.per_shard(figure=figures, path=PATHS),
            "control": self.per_shard(figure=figures),
        }

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        surrogate = self.model.surrogate
        process = surrogate.process(at[0] % surrogate.process_count)
        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=at))
        sample = self.analysis.sample(process, surrogate.process(0), random)
        return {"paths": sample.paths[None], "control": sample.control[None]}
