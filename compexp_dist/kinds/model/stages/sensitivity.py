"""The shards of a sensitivity analysis. Each takes one sample of the factors, and one process."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.engine.stage import Index, Output, Stage, Values
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.surrogates.sensitivity.analysis import Analysis


@dataclass(frozen=True, eq=False)
class Samples(Stage):
    model: FittedModel
    analysis: Analysis
    seed: int

    name = "samples"

    @property
    def holds_interpreter(self) -> bool:
        """A model of many runs spends its time in kernels, and is slow to send to a process."""
        return len(self.model.dataset) <= MAX_MATRIX_POINTS

    @property
    def grid(self) -> Mapping[str, int]:
        return {"sample": self.analysis.samples}

    @property
    def seconds(self) -> float:
        points = self.analysis.rows * (len(self.model.space) + 5)
        return self.analysis.samples * self.model.predictor.sample_seconds(
            self.model.dataset, points
        )

    @property
    def outputs(self) -> Mapping[str, Output]:
        figures = self.analysis.figure_count
        return {
            "paths": self.per_shard(figure=figures, path=self.analysis.paths),
            "control": self.per_shard(figure=figures),
        }

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=at))
        sample = self.analysis.sample(self.model.surrogate, at[0], random)
        return {"paths": sample.paths[None], "control": sample.control[None]}
