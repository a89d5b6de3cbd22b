"""Estimating the parameters of a kriging model, and saying all that makes them doubtful."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.engine.stage import Gather, Index, Output, Stage, Values
from compexp_dist.errors import InputError, join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.surrogates.kriging.estimation import Estimate, LocalMaximum, Search
from compexp_dist.surrogates.kriging.process import KrigingProcess
from compexp_dist.tables.runs import Runs, Warn

_VISIBLE_MISS = 1e-3  # Of the responses' standard deviation.
_MEANINGS = {
    ("theta", "lower"): "the response barely departs from the trend along {}",
    ("theta", "upper"): "the runs look uncorrelated along {}, so between them the model is its "
    "trend; add runs",
    ("eta2", "lower"): "the runs look like pure noise about the trend",
    ("eta2", "upper"): "the runs show no noise, and need no error term",
}


@dataclass(frozen=True)
class Starts(Stage):
    search: Search
    count: int
    seed: int

    name, holds_interpreter = "starts", True

    @property
    def grid(self) -> Mapping[str, int]:
        return {"start": self.count}

    @property
    def seconds(self) -> float:
        return self.count * self.search.seconds

    @property
    def outputs(self) -> Mapping[str, Output]:
        places = self.per_shard(parameter=self.search.dimension)
        return {"log_likelihood": self.per_shard(), "place": places}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        maximum = self.search.maximise(at[0], self.seed)
        return {name: np.array([value]) for name, value in maximum._asdict().items()}


def kriged(settings: ModelSettings, runs: Runs, gather: Gather, warn: Warn) -> Json:
    search = settings.search(runs.points, runs.responses, runs.space)
    free = ["theta"] * bool(search.thetas) + ["sigma2"] * (not settings.sigma2)
    free += ["eta2"] * search.frees_noise
    _check_trend(search.given, runs, settings.trend_name, free)
    if free and search.given.is_trend:
        is_constant = not np.ptp(runs.responses)
        warn(
            f"{runs.response} is {'constant' if is_constant else 'exactly its trend'}, which says "
            f"nothing of {' or '.join(free)}" + "; every sd is 0" * (not settings.sigma2)
        )
        noise = search.given.noise or float(search.frees_noise)
        process = replace(search.given, noise=noise, given_sigma2=settings.sigma2 or 0.0)
        process, free = process.stabilised(), []
    elif search.dimension:
        (found,) = gather([[Starts(search, settings.starts, settings.seed or 0)]])
        estimate = search.settled(
            [LocalMaximum(v["log_likelihood"][0], v["place"][0]) for v in found.values()]
        )
        process = estimate.process
        for text in _on_bounds(search, estimate, runs):
            warn(text)
    else:
        process = search.given.stabilised()
    if process.jitter:
        warn(_about_jitter(process, runs))
    parameters = {"noise": process.noise, "jitter": process.jitter, "sigma2": process.sigma2}
    return {"parameters": {"theta": process.theta.tolist()} | parameters, "estimated": free}


def _check_trend(given: KrigingProcess, runs: Runs, name: str, free: list[str]) -> None:
    count, terms = len(runs.points), given.trend.terms
    these = f"the {count} runs of {runs.table.source} ({runs.table.places(range(count))})"
    remedy = "add runs" + ", or use a simpler trend" * (terms > 1)
    if (rank := count if count < terms else given.trend.rank_on(runs.points)) < terms:
        if count >= terms:
            matrix = given.trend.matrix(runs.points)[:, given.trend.reporting[0]]
            labels = given.trend.labels(runs.space.names)
            lost = labels[np.argmax(np.abs(np.linalg.qr(matrix).R.diagonal()) < 1e-9 * count**0.5)]
            remedy = (
                f"on them, {lost} follows from the others. Drop an input, or simplify the trend"
            )
        raise InputError(
            f"{these} tell apart at most {rank} of the {terms} terms of a {name} trend; {remedy}"
        )
    if free and count == terms:
        raise InputError(
            f"{these} are all spent on the {counted(terms, 'term')} of a {name} trend, and none "
            f"is left to estimate {' and '.join(free)}; give those, {remedy}"
        )


def _on_bounds(search: Search, estimate: Estimate, runs: Runs) -> Iterator[str]:
    names = runs.space.names if search.thetas > 1 else ["every input"]
    unordered = runs.space.extents.get("categories", ())
    is_exact = not (search.frees_noise or search.given.noise)
    for side in ("lower", "upper"):
        thetas = zip(names, estimate.bounds[: search.thetas], strict=False)
        # Categories may well respond all alike, or each in a way of its own.
        if along := [name for name, bound in thetas if bound == side and name not in unordered]:
            meaning = _MEANINGS["theta", side].format(join_names(along))
            meaning += ", or an error term with --eta2 estimate" * (side == "upper" and is_exact)
            yield f"theta sits on its {side} bound: {meaning}"
    if search.frees_noise and (bound := estimate.bounds[-1]):
        side = "lower" if bound == "upper" else "upper"  # eta2 is 1 / noise.
        yield f"eta2 sits on its {side} bound: {_MEANINGS['eta2', side]}"


def _about_jitter(process: KrigingProcess, runs: Runs) -> str:
    misses = np.abs(process.misses)
    text = (
        f"the correlation matrix is nearly singular, so a jitter of {process.jitter:.1e} is added "
        f"to its diagonal; it moves the model off the runs by at most {misses.max():.2g}"
    )
    if misses.max() > _VISIBLE_MISS * runs.responses.std() > 0:
        worst = runs.table.places(np.flatnonzero(misses > misses.max() / 2))
        rougher = {"gaussian": ["--kernel matern52"], "matern52": ["--kernel matern32"]}
        options = rougher.get(process.kernel, []) + ["--eta2 estimate"] * (not process.noise)
        text += f" ({worst})" + f". For a rough response, try {' or '.join(options)}" * bool(
            options
        )
    return text
