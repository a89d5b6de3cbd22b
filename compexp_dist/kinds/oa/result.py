"""The aggregate of a search."""

import json
from collections import Counter
from collections.abc import Iterator

import numpy as np

from compexp_dist.criteria.catalogue import CRITERIA, measure
from compexp_dist.designs.orthogonal import forms
from compexp_dist.designs.orthogonal.aberration import strengths, word_lengths
from compexp_dist.designs.orthogonal.ranking import BestArrays
from compexp_dist.designs.orthogonal.spacing import spacing
from compexp_dist.designs.orthogonal.spec import Arrays
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageState, State
from compexp_dist.errors import StoreError
from compexp_dist.kinds.base import finite
from compexp_dist.kinds.oa.stages.search import Search, SearchSummary
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.arrays import matrices, reported, written
from compexp_dist.surrogates.eise.robustness import robustness

_CRITERIA_SECONDS = 20.0  # For all the best arrays of a case. Later ones get mindist alone.
_WITH_MINIMAX = 10  # It costs more than all the others together.


def findings(stage: Search, account: StageState) -> SearchSummary:
    return stage.gathered(
        shard
        for _, shard in account.read_done([name for name in stage.outputs if name != "scores"])
    )


def _described(stage: Search, leaders: BestArrays, t: int) -> list[Json]:
    arrays, scoring = stage.candidates.presentable(leaders.arrays), stage.scoring
    spec, words, close = arrays.spec, word_lengths(arrays), spacing(arrays)
    costs = {name: c.seconds(spec.runs, spec.factors) for name, c in CRITERIA.items()}
    del costs["minimax"]
    each = len(scoring.rankings) * sum(costs.values())
    described, strength = [], strengths(words).tolist()
    for i in range(len(arrays)):
        is_affordable = i * each < _CRITERIA_SECONDS and each < 3 * _CRITERIA_SECONDS
        names = (CRITERIA if i < _WITH_MINIMAX else costs) if is_affordable else ()
        criteria = {
            name: value[0]
            for name, value in measure(arrays.points(i)[None], names, scoring.thetas[t]).items()
        }
        criteria["mindist"] = close.mindist[i]
        if scoring.rank_by != "aberration":
            criteria[scoring.rank_by] = leaders.values[i, t]
        found = matrices(arrays, i)
        found |= {
            "dual_generator": forms.dual(np.array(found["generator"]), spec).tolist(),
            "strength": strength[i],
            "word_length_pattern": words[i].tolist(),
            "ill_conditioned": bool(np.isnan(leaders.values[i, t])),
        }
        described.append(
            found | {name: finite(criteria.get(name)) for name in {**CRITERIA, **criteria}}
        )
    return described


def _distribution(histogram: Counter[str]) -> Json:
    values = sorted(histogram, key=float)
    return {"values": list(map(float, values)), "counts": [histogram[value] for value in values]}


def _robustness(stage: Search, found: SearchSummary) -> Json:
    """Among the arrays that were kept. The efficiency of an entropy is that of det(R)^(1/N)."""
    kept: dict[str, tuple[Json, FloatArray]] = {}
    for leaders in found.leaders:
        arrays = stage.candidates.presentable(leaders.arrays)
        for i, values in enumerate(leaders.values):
            array = matrices(arrays, i)
            kept.setdefault(written(array), (array, values))
    losses = np.array([values for _, values in kept.values()]).reshape(-1, len(found.leaders))
    losses = (
        np.exp(-losses / stage.candidates.spec.runs)
        if stage.scoring.rank_by == "entropy"
        else np.maximum(losses, 1e-300)
    )
    efficiency = np.fmin.reduce(losses, initial=np.inf) / losses
    return {"designs": [array for array, _ in kept.values()]} | robustness(
        stage.scoring.thetas, efficiency
    )


def aggregate(stage: Search, account: StageState) -> Json:
    candidates, scoring, found = stage.candidates, stage.scoring, findings(stage, account)
    counts, exhaustive = found.counts, not account.count(State.LEFT)
    if exhaustive and candidates.closed_form not in (None, counts["searched_arrays"]):
        raise StoreError(
            f"the search counted {counts['searched_arrays']:,} arrays of "
            f"{candidates.closed_form:,}; this is a bug in compexp"
        )
    rankings = [
        {
            "theta": theta,
            "best": _described(stage, found.leaders[t], t),
            "distribution": _distribution(found.histograms[t]),
        }
        for t, theta in enumerate(scoring.rankings)
    ]
    result = {
        "strength": candidates.strength,
        "arrays": counts["arrays"],
        "classes": counts["classes"],
        "searched": {"arrays": counts["searched_arrays"], "classes": counts["searched_classes"]},
        "closed_form": candidates.closed_form,
        "scored": counts["scored"],
        "exhaustive": exhaustive,
        "ill_conditioned": counts["ill_conditioned"],
        "rank_by": scoring.rank_by,
        "theta": list(scoring.thetas),
        "best": rankings[0]["best"],
        "distribution": rankings[0]["distribution"],
    }
    return (
        result | {"by_theta": rankings, "robustness": _robustness(stage, found)}
        if len(rankings) > 1
        else result
    )


def scores(stage: Search, account: StageState) -> Iterator[list[object]]:
    """A row for every array that was scored."""
    for _, shard in account.read_done(["scores"]):
        if rows := json.loads(shard["scores"].item()):
            arrays = Arrays(
                stage.candidates.spec, *(np.array([row[i] for row in rows]) for i in (0, 1))
            )
            for generator, (_, shift, *values) in zip(
                arrays.generators.tolist(), rows, strict=True
            ):
                yield [
                    written(reported(generator, shift)),
                    *values,
                ]
