"""The result of a `minque` case: the variances of the estimators, exact and by simulation."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from compexp_dist.json_values import Json, finite_list, with_interval
from compexp_dist.kinds.base import Result
from compexp_dist.kinds.methods import interval_limits
from compexp_dist.kinds.minque.stages import METHODS, PARAMETERS, MinqueCase
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.fields import described
from compexp_dist.stats.independent import NOT_NEGATIVE, Errors
from compexp_dist.variogram.layout import Layout

_COLUMNS = ("rho", "estimator", "prior_rho", "of", "component", "distance", "statistic", "value")


class MinqueResult(Result[MinqueCase]):
    @cached_property
    def _field(self) -> Layout:
        return self.case.settings.layout(self.case.settings.present)

    def aggregate(self, confidence: float) -> Json:
        def tables(stage: str, name: str) -> Json:
            found: FloatArray = self.states[stage].assembled(name)
            gamma, variogram = np.moveaxis(found, -2, 0)
            return {"variances": finite_list(gamma), "variogram_variances": finite_list(variogram)}

        s = self.case.settings
        simulation = self._simulated(confidence) if s.replicates else None
        return (
            {"rho": s.rho, "prior_rho": s.prior_rho}
            | described(self._field, s.anisotropic)
            | tables("exact", "minque")
            | {name: tables("rivals", name) for name in ("mivque", "classical")}
            | {"confidence": confidence, "simulation": simulation}
        )

    def _simulated(self, confidence: float) -> list[Json]:
        rhos, count = self.case.settings.rho, self.case.settings.components
        new = partial(Errors, interval_limits(self.layout["intervals"], NOT_NEGATIVE))
        errors: list[defaultdict[Any, Errors]] = [defaultdict(new) for _ in rhos]
        for (_, i), found in self.states["simulation"].read_done(["gamma", "fits"]):
            for k, values in enumerate((found["gamma"][:, 0] - rhos[i] ** self._field.distances).T):
                errors[i][k].add(values)
            for m, p in np.ndindex(len(METHODS), len(PARAMETERS)):
                errors[i][m, p].add(found["fits"][:, 0, m, p] - (1.0, rhos[i])[p])
        return [
            {"rho": rho, "replicates": int(of[0].sums[0])}
            | {
                method: {name: of[m, p].summary(confidence) for p, name in enumerate(PARAMETERS)}
                for m, method in enumerate(METHODS)
            }
            | {"gamma": [of[k].summary(confidence) for k in range(count)]}
            for rho, of in zip(rhos, errors, strict=True)
            if of[0].sums[0] > 1
        ]

    def rows(self, aggregate: Json) -> Iterator[Json]:
        """One figure in each: exact ones first, and then simulated ones with their intervals."""

        def row(*values: object, ci: list[float] | None = None) -> Json:
            return dict(zip(_COLUMNS, values, strict=True)) | with_interval("value", ci)

        for i, rho in enumerate(aggregate["rho"]):
            for key, name in (("variances", "covariance"), ("variogram_variances", "variogram")):
                priors = zip(aggregate["prior_rho"], aggregate[key][i], strict=True)
                tables = [("minque", *pair) for pair in priors]
                tables += [(r, None, aggregate[r][key][i]) for r in ("mivque", "classical")]
                for estimator, prior, variances in tables:
                    for k, pair in enumerate(zip(aggregate["distances"], variances, strict=True)):
                        yield row(rho, estimator, prior, name, k + 1, pair[0], "variance", pair[1])
        for found in aggregate["simulation"] or ():
            for method in METHODS:
                for name, statistics in found[method].items():
                    for key, one in statistics.items():
                        which = found["rho"], method, None, name, None, None, key
                        yield row(*which, one["mean"], ci=one["ci"])
