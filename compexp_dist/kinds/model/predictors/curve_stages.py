"""The search for a curve's emulator as stages. Their arrays are padded with NaN or empty text."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.dataset import Dataset
from compexp_dist.engine.stage import Index, Need, Output, Stage, Values, padded
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.curves import search
from compexp_dist.surrogates.curves.emulator import decomposition_of
from compexp_dist.surrogates.curves.landmarks import FINDERS, MOST_LANDMARKS
from compexp_dist.surrogates.emulator.candidates import Draw, parameter_count
from compexp_dist.surrogates.emulator.ensemble import draws_of_state, state_of_draws
from compexp_dist.surrogates.emulator.search import search_seconds


def landmarks_in(shard: Values) -> FloatArray:
    landmarks = shard["landmarks"][0]
    return np.asarray(landmarks[:, np.isfinite(landmarks[0])])


def draws_in(shard: Values) -> list[Draw]:
    is_draw = shard["candidate"][0] != ""
    return draws_of_state({name: array[0][is_draw] for name, array in shard.items()})


@dataclass(frozen=True, eq=False)
class Trials(Stage):
    """A shard for each way to align the curves."""

    dataset: Dataset  # At the positions that are checked.

    name, holds_interpreter = "trials", True

    @property
    def grid(self) -> Mapping[str, int]:
        return {"alignment": len(FINDERS)}

    @property
    def seconds(self) -> float:
        return self.shards * search.trial_seconds(*self.dataset.points.shape)

    @property
    def outputs(self) -> Mapping[str, Output]:
        landmarks = self.per_shard(run=len(self.dataset), landmark=MOST_LANDMARKS)
        return {"error": self.per_shard(), "knee": self.per_shard(), "landmarks": landmarks}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        error, knee, landmarks = search.trial(self.dataset, list(FINDERS)[at[0]])
        landmarks = padded(landmarks[None], self.outputs["landmarks"].shape_at(at))
        return {"error": np.array([error]), "knee": np.array([knee]), "landmarks": landmarks}


@dataclass(frozen=True, eq=False)
class Scores(Stage):
    """The best trial, and the leading scores that it gives."""

    dataset: Dataset

    name, holds_interpreter = "scores", True

    @property
    def grid(self) -> Mapping[str, int]:
        return {"batch": 1}

    @property
    def seconds(self) -> float:
        return 0.02 + 3e-7 * self.dataset.responses.size

    @property
    def memory(self) -> float:
        return 6.0 * self.dataset.responses.nbytes

    @property
    def outputs(self) -> Mapping[str, Output]:
        runs = len(self.dataset)
        return {
            "alignment": self.per_shard("int64"),
            "knee": self.per_shard(),
            "landmarks": self.per_shard(run=runs, landmark=MOST_LANDMARKS),
            "scores": self.per_shard(run=runs, score=search.leading_count(runs)),
        }

    def needs(self, at: Index) -> Sequence[Need]:
        return [Need(Trials.name, (i,), search.Trial._fields) for i in range(len(FINDERS))]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        trials = list(inputs)
        alignment = int(np.nanargmin([trial["error"].item() for trial in trials]))
        best = trials[alignment]
        scores = decomposition_of(self.dataset, landmarks_in(best), best["knee"].item()).scores
        shape = self.outputs["scores"].shape
        scores = padded(scores[None, :, : shape[-1]], shape)
        return best | {"alignment": np.array([alignment]), "scores": scores}


@dataclass(frozen=True, eq=False)
class ScoreDraws(Stage):
    """A shard for each leading score. Simple curves leave some with nothing to do."""

    dataset: Dataset  # Only its points count.
    seed: int

    name, holds_interpreter = "score_draws", True

    @property
    def grid(self) -> Mapping[str, int]:
        return {"score": search.leading_count(len(self.dataset))}

    @property
    def seconds(self) -> float:
        return 1.5 * self.shards * search_seconds(*self.dataset.points.shape)

    @property
    def outputs(self) -> Mapping[str, Output]:
        count = parameter_count(len(self.dataset.space))
        return {
            "candidate": self.per_shard("string", draw=search.MOST_DRAWS),
            "parameters": self.per_shard(draw=search.MOST_DRAWS, parameter=count),
        }

    def needs(self, at: Index) -> Sequence[Need]:
        return [Need(Scores.name, (0,), ("scores",))]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        (shard,) = inputs
        score = shard["scores"][0, :, at[0]]
        draws = [] if np.isnan(score[0]) else search.score_draws(self.dataset, score, self.seed)
        return {
            name: padded(array[None], self.outputs[name].shape_at(at))
            for name, array in state_of_draws(draws).items()
        }
