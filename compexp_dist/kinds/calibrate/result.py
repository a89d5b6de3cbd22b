"""The result of a `calibrate` case: the posterior, what it shows, and whether the model fits."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from compexp_dist.calibration import findings
from compexp_dist.calibration.fit_checks import LEAST_FOR_NOISE, FitCheck, fit_check, is_too_far
from compexp_dist.engine.storage.shard_index import Status
from compexp_dist.errors import StoreError
from compexp_dist.json_values import Json, with_interval
from compexp_dist.kinds.base import Result
from compexp_dist.kinds.calibrate.problem import Problem
from compexp_dist.kinds.calibrate.stages import CalibrateCase, model_stage
from compexp_dist.kinds.calibrate.stages.precision import (
    discrete_traces,
    have_converged,
    summaries_of,
)
from compexp_dist.kinds.chains.stored import StoredChains
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space.discrete import Category
from compexp_dist.space.distributions import Distributed
from compexp_dist.space.factors import Factor
from compexp_dist.stats.chains import Summary
from compexp_dist.stats.condensed import Condensed

_MOST_KEPT_DRAWS = 20_000
_MOST_DRAWS_FOR_TIES, _CHECKED_DRAWS = 3000, 256
_MOST_LISTED_VALUES, _SURE_SHARE = 50, 0.95
_MUCH_BEYOND = 0.05  # A share of the draws.


class CalibrateResult(Result[CalibrateCase]):
    exports_draws = True

    @cached_property
    def chains(self) -> StoredChains:
        return StoredChains(self.states)

    def _begun_chains(self) -> StoredChains:
        if not self.chains.draws:
            raise StoreError("the store holds no draw yet; resume the run")
        return self.chains

    @cached_property
    def problem(self) -> Problem:
        """The case's problem, with the store's copy of each model if the case has none."""
        problem = self.case.problem
        if problem.model_arrays:
            return problem
        arrays = {}
        for number, name in enumerate(problem.measured):
            state = self.states[model_stage(number)]
            if not state.count(Status.DONE):
                raise StoreError("the store has no copy of its model yet; resume the run")
            arrays[name] = state.store.read((0,), list(state.store.outputs))
        return problem.with_arrays(arrays)

    @cached_property
    def _traces(self) -> dict[str, Condensed]:
        return {name: self.chains.trace(name) for name in self.case.problem.traces.values()}

    @cached_property
    def normal(self) -> FloatArray:
        """Draws from all over the chains, as (draw, coordinate), in no particular order."""
        chains = self._begun_chains()
        step = min(math.ceil(chains.total_draws / _MOST_KEPT_DRAWS), chains.draws)
        kept = np.empty(
            (len(chains.numbers), math.ceil(chains.draws / step), self.case.problem.coordinates)
        )
        for first_chain, first_draw, values in chains.chunks("normal"):
            thinned, first = values[:, -first_draw % step :: step], math.ceil(first_draw / step)
            kept[first_chain : first_chain + len(values), first : first + thinned.shape[1]] = (
                thinned
            )
        return np.random.default_rng(0).permutation(np.concatenate(kept))

    def aggregate(self, confidence: float) -> Json:
        chains, problem = self.chains, self.case.problem
        aggregate: Json = {
            "chains": len(chains.numbers),
            "draws": chains.total_draws,
            "confidence": confidence,
            "converged": False,
            "fits": None,
            "posterior": {},
        }
        if not chains.draws:
            return aggregate
        summaries = summaries_of(self._traces, discrete_traces(problem), confidence)
        estimates = {
            key: _estimate(self._traces[array], summaries[array], confidence)
            for key, array in problem.traces.items()
        }
        unknowns = problem.prior.unknowns
        chances = problem.prior.ranks(self.normal, self.problem.likelihood.settings)
        values = problem.prior.values(self.normal)
        posterior = {
            factor.name: _about_unknown(factor, estimates[factor.name], chances[:, k], values[:, k])
            for k, factor in enumerate(unknowns)
        }
        groups = findings.tied_groups(chances[:_MOST_DRAWS_FOR_TIES])
        checks = self._fit_checks()
        outputs = {name: self._about_output(name, one, estimates) for name, one in checks.items()}
        each_fits = all(output["fits"] for output in outputs.values())
        misfits = np.sum([check.misfits for check in checks.values()], axis=0)
        conflict = each_fits and is_too_far(misfits, sum(map(len, problem.measured.values())))
        aggregate |= {
            "converged": have_converged(summaries),
            "fits": each_fits and not conflict,
            "outputs_conflict": conflict,
            "posterior": posterior,
            "tied": [[unknowns.names[k] for k in group] for group in groups],
            "outputs": outputs,
            "extrapolated": self._extrapolated,
            "acceptance": self._acceptance(),
        }
        if goal := self.case.goal:
            aggregate["precision"] = goal.keys.dumped() | {"reached": goal.is_reached(self._traces)}
        return aggregate

    def _fit_checks(self) -> dict[str, FitCheck]:
        likelihood, normal = self.problem.likelihood, self.normal[:_CHECKED_DRAWS]
        return {
            name: fit_check(likelihood.outputs[name], normal, nuisance)
            for name, nuisance in likelihood.nuisances(normal).items()
        }

    def _about_output(
        self, name: str, check: FitCheck, estimates: dict[str | tuple[str, str], Json]
    ) -> Json:
        problem = self.case.problem
        measurements, record = problem.measured[name], problem.inputs["model"][name]
        count = len(measurements)
        too_far = is_too_far(check.misfits, count)
        # Far from the runs, the emulator's error excuses any miss, and so draws the chains there.
        is_excused = bool(self._extrapolated) and is_too_far(check.exact_misfits, count)
        return {
            "measurements": count,
            "settings": len(measurements.settings),
            "unit": problem.descriptions[name].unit,
            "fits": not (too_far or check.has_pattern or is_excused),
            "rmse": check.rmse,
            "misfit": math.sqrt(check.misfits.min() / count),
            "is_too_far": too_far,
            "has_pattern": check.has_pattern,
            "rests_on_extrapolation": is_excused,
            "emulator_widening": check.emulator_widening,
            "given_noise": self.case.settings.noise.get(name),
            "noise": estimates.get((name, "noise")),
            "is_noise_guessed": not measurements.noise.is_given and count < LEAST_FOR_NOISE,
            "discrepancy": estimates.get((name, "discrepancy")),
            "trust": record["trust"],
            "blind_spot": record["blind_spot"],
        }

    @cached_property
    def _extrapolated(self) -> list[str]:
        """The unknowns whose posterior lies much beyond the runs of some output's model."""
        prior, beyond = self.problem.prior, set()
        points = prior.points(self.normal, np.zeros((1, len(prior.model_space))))[:, 0]
        for model in self.problem.models.values():
            shares = ((points < model.reach[0]) | (points > model.reach[1])).mean(axis=0)
            beyond.update(np.compress(shares > _MUCH_BEYOND, model.space.names).tolist())
        return [name for name in prior.unknowns.names if name in beyond]

    def _acceptance(self) -> Json:
        counts = [chunk.values.sum(axis=(0, 1)) for chunk in self.chains.chunks("moves")]
        proposed, accepted = np.sum(counts, axis=0)
        return dict(zip(("jumps", "steps"), (accepted / proposed).tolist(), strict=True))

    def rows(self, aggregate: Json) -> Iterable[Json]:
        for name, unknown in aggregate["posterior"].items():
            figures = {key: unknown[key] for key in ("mean", "sd")} | with_interval(
                "ci", unknown["ci"]
            )
            diagnostics = {
                key: unknown[key] for key in ("mcse", "ess", "rhat", "verdict", "learned")
            }
            yield {"unknown": name, **figures, **diagnostics}

    def draws(self) -> dict[str, Array]:
        chains, problem = self._begun_chains(), self.case.problem
        factors = {factor.name: factor for factor in problem.prior.unknowns}
        draws = {}
        for key, array in problem.traces.items():
            values = chains.whole(array)
            if isinstance(key, str):
                draws[key] = factors[key].labelled(values.ravel()).reshape(values.shape)
            else:
                draws[array] = values
        return draws


def _estimate(trace: Condensed, summary: Summary, confidence: float) -> Json:
    ends = np.quantile(trace.thinned, [(1 - confidence) / 2, 0.5, (1 + confidence) / 2])
    low, median, high = ends.tolist()
    return {
        "mean": summary.mean,
        "sd": math.sqrt(max(trace.variance, 0)),
        "median": median,
        "ci": [low, high],
        "mcse": summary.mcse,
        "ess": summary.ess,
        "rhat": summary.rhat,
        "verdict": summary.verdict,
    }


def _about_unknown(factor: Factor, estimate: Json, chances: FloatArray, values: FloatArray) -> Json:
    """A factor of few values has the `shares` of those, and a category nothing but those."""
    is_flat = not isinstance(factor, Distributed)
    about: Json = estimate | {
        "unit": factor.unit,
        "prior": factor.keys,
        "width": findings.width(chances, is_flat),
        "learned": findings.learned(chances, is_flat),
        "presses": None,
        "modes": [],
    }
    distinct, levels, counts = np.unique(values, return_inverse=True, return_counts=True)
    if factor.levels and len(distinct) <= _MOST_LISTED_VALUES:
        about["width"] = findings.width((np.bincount(levels, chances) / counts)[levels], is_flat)
        labels = map(str, factor.labelled(distinct).tolist())
        about["shares"] = dict(zip(labels, (counts / len(values)).tolist(), strict=True))
        if counts.max() > _SURE_SHARE * len(values):
            about["learned"] = "pinned"
    if isinstance(factor, Category):
        return about | dict.fromkeys(("mean", "sd", "median", "ci", "mcse"))
    if "shares" in about:
        return about

    about["presses"] = findings.pressed_end(chances, is_flat)
    modes = findings.modes(chances)
    if len(modes) > 1:
        about["modes"] = [
            {"median": float(np.median(values[mask])), "share": float(mask.mean())}
            for mask in modes
        ]
    return about
