"""A `minque` job: the variances of the estimators, exact and by simulation."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from compexp_dist.blocks import Block
from compexp_dist.engine.stage import Stage
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageState, StageStates
from compexp_dist.kinds.base import Case, even_size, listed, pieces
from compexp_dist.kinds.minque import report as presentation
from compexp_dist.kinds.minque.settings import MinqueSettings
from compexp_dist.kinds.minque.stages import METHODS, PARAMETERS, STREAM, Exact, Rivals, Simulation
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.fields import check_rho, described
from compexp_dist.space.factors import Factor
from compexp_dist.stats.independent import Errors
from compexp_dist.variogram.layout import Layout

_MOST_STREAMS = 100  # in a shard


class MinqueCase(Case[MinqueSettings]):
    kind, schema = "minque", MinqueSettings
    extensible = ("replicates",)

    @classmethod
    def resolve(cls, settings: MinqueSettings, folder: Path) -> Json:
        layout = settings.estimator(settings.present).layout
        check_rho(layout, "rho", max(settings.rho))
        check_rho(layout, "prior_rho", max(settings.prior_rho))
        return {}

    @property
    def is_random(self) -> bool:
        return self.settings.replicates > 0

    @property
    def factors(self) -> Sequence[Factor]:
        return ()

    @cached_property
    def _field(self) -> Layout:
        return self.settings.layout(self.settings.present)

    def lay_out(self, shard_seconds: float) -> Json:
        stage = Simulation(self.settings, STREAM)
        room = max(shard_seconds, 2 * stage.setting_up) / (STREAM * stage.replicate_seconds)
        streams = even_size(pieces(self.settings.replicates, STREAM), min(room, _MOST_STREAMS))
        return {"batch": STREAM * streams}

    def stages(self) -> list[Stage]:
        s, batch = self.settings, self.layout.get("batch", STREAM * _MOST_STREAMS)
        return [Exact(s), Rivals(s), *[Simulation(s, batch)] * bool(s.replicates)]

    def size(self) -> dict[str, int]:
        s = self.settings
        return {"plots": s.rows * s.columns, "simulated_fields": s.replicates * len(s.rho)}

    def aggregate(self, accounts: StageStates, confidence: float) -> Json:
        def tables(stage: str, name: str) -> Json:
            found: FloatArray = accounts[stage].assembled(name)
            gamma, variogram = np.moveaxis(found, -2, 0)
            return {"variances": listed(gamma), "variogram_variances": listed(variogram)}

        s = self.settings
        return (
            {"rho": s.rho, "prior_rho": s.prior_rho}
            | described(self._field, s.anisotropic)
            | tables("exact", "minque")
            | {name: tables("rivals", name) for name in ("mivque", "classical")}
            | {"confidence": confidence}
            | {
                "simulation": self._simulated(accounts["simulation"], confidence)
                if s.replicates
                else None
            }
        )

    def _simulated(self, account: StageState, confidence: float) -> list[Json]:
        rhos, count = self.settings.rho, self.settings.components
        errors: list[defaultdict[Any, Errors]] = [defaultdict(Errors) for _ in rhos]
        for (_, i), found in account.read_done(["gamma", "fits"]):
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

    def answer(self, result: Json) -> str:
        return presentation.answer(result)

    def rows(self, accounts: StageStates, result: Json) -> Iterable[Json]:
        return presentation.rows(result)

    @staticmethod
    def present(result: Json) -> list[Block]:
        return presentation.present(result)
