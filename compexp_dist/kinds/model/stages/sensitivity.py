"""The shards of a sensitivity analysis. Each takes one sample of the factors, and one member."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from compexp_dist.engine.stage import Index, Output, Stage, Values
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.kinds.model.stages import ModelCase
from compexp_dist.surrogates.emulator.ensemble import Ensemble
from compexp_dist.surrogates.emulator.gaussian_process import GaussianProcess
from compexp_dist.surrogates.kriging.process import KrigingProcess
from compexp_dist.surrogates.sensitivity.paths import Conditioned
from compexp_dist.surrogates.sensitivity.sobol import PATHS, SAMPLES, Analysis


@dataclass(frozen=True, eq=False)
class Samples(Stage):
    settings: ModelSettings
    record: Json  # Of the model, which each shard factorises for itself.
    analysis: Analysis
    seed: int

    name, holds_interpreter = "samples", True

    @property
    def grid(self) -> Mapping[str, int]:
        return {"sample": SAMPLES}

    @property
    def seconds(self) -> float:
        runs, factors = len(self.record["points"]), len(self.analysis.space)
        pairs = self.analysis.rows * (factors + 3) * (2 * runs + 200)
        return SAMPLES * (0.05 + pairs * (3e-9 + 1.5e-9 * factors) + 6e-11 * runs**3)

    @property
    def outputs(self) -> Mapping[str, Output]:
        figures = self.analysis.length
        paths = self.per_shard(figure=figures, path=PATHS)
        return {"paths": paths, "control": self.per_shard(figure=figures)}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        fitted = ModelCase(self.settings, self.record).surrogate

        def process(number: int) -> Conditioned:
            if isinstance(fitted, Ensemble):
                return GaussianProcess(fitted.data, *fitted.draws[number % len(fitted.draws)])
            assert isinstance(fitted, KrigingProcess)
            return fitted

        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=at))
        paths, control = self.analysis.sample(process(at[0]), process(0), random)
        return {"paths": paths[None], "control": control[None]}
