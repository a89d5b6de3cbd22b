"""An `oa` job: each shard walks one part of the tree of classes, and keeps its best."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from compexp_dist.arrays import generators, ranking
from compexp_dist.arrays.counting import closed_form
from compexp_dist.arrays.entropy import entropy
from compexp_dist.arrays.field import field
from compexp_dist.arrays.space import space
from compexp_dist.arrays.survey import survey
from compexp_dist.arrays.walk import Family, Walk
from compexp_dist.blocks import Block, Caution, Listing
from compexp_dist.criteria.catalogue import DEFAULT_THETA, MAX_ENTROPY_POINTS
from compexp_dist.engine.ledger import Accounts, State
from compexp_dist.engine.objects import Json
from compexp_dist.engine.work import Index, Output, Stage, Values
from compexp_dist.errors import InputError, StoreError
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.tables.units import Factor
from compexp_dist.workloads.case import Case, Choice, finite
from compexp_dist.workloads.families import (
    Levels,
    Strength,
    family_of,
    rank_of,
    searchable,
    written,
)
from compexp_dist.workloads.schema import Count, Factors, Settings, Theta, factors_of, one_of


class ArraySettings(Settings):
    levels: Levels
    runs: Count
    factors: Factors
    strength: Strength = "max"
    rank_by: Annotated[str, one_of(["entropy", "mindist"])] = "entropy"
    theta: Theta = DEFAULT_THETA
    keep: Annotated[Count, Field(le=10_000)] = 10


@dataclass(frozen=True)
class Search(Stage):
    family: Family
    rank_by: str
    theta: float
    keep: int
    split: tuple[int, ...]
    estimate: float

    name = "search"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"part": math.prod(self.split)}

    @property
    def seconds(self) -> float:
        return self.estimate

    @property
    def memory(self) -> float:
        return 2e7 + (self.rank_by == "entropy") * 24.0 * self.family.runs**2

    @property
    def outputs(self) -> Mapping[str, Output]:
        leaders = {**self.grid, "leader": self.keep}
        return {
            "columns": Output(leaders | {"factor": self.family.factors}, (1,), "uint16"),
            "merit": Output(leaders | {"key": 3}, (1,)),
            "classes": Output(self.grid, (1,), "int64"),
            "ill_conditioned": Output(self.grid, (1,), "int64"),
            "arrays": Output(self.grid, (1,), "string"),
        }

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        walk = Walk(self.family, self.split, at[0])
        found = ranking.search(self.family, walk, self.rank_by, self.theta, self.keep)
        unfilled = ((0, self.keep - len(found.leaders.columns)), (0, 0))
        return {
            "columns": np.pad(found.leaders.columns, unfilled)[None],
            "merit": np.pad(found.leaders.merit, unfilled, constant_values=np.nan)[None],
            "classes": np.array([found.classes]),
            "ill_conditioned": np.array([found.ill_conditioned]),
            "arrays": np.array([str(found.arrays)]),
        }


class ArrayCase(Case[ArraySettings]):
    kind, schema = "oa", ArraySettings

    @classmethod
    def resolve(cls, settings: ArraySettings, folder: Path) -> Json:
        factors = len(factors_of(settings.factors))
        family = family_of(settings.levels, settings.runs, factors, settings.strength)
        if settings.rank_by == "entropy" and settings.runs > MAX_ENTROPY_POINTS:
            raise InputError(
                f'rank_by = "entropy" takes at most {MAX_ENTROPY_POINTS:,} runs; use "mindist"'
            )
        searchable(family)
        return {"strength": family.strength}

    @property
    def factors(self) -> Sequence[Factor]:
        return factors_of(self.settings.factors)

    @property
    def family(self) -> Family:
        levels, factors = self.settings.levels, len(self.factors)
        return Family(
            levels, rank_of(levels, self.settings.runs, factors), factors, self.inputs["strength"]
        )

    def seconds(self) -> float:
        found = survey(self.family)
        return found.seconds + found.classes * ranking.seconds_per_class(
            self.family, self.settings.rank_by
        )

    def lay_out(self, shard_seconds: float) -> Json:
        found, seconds = survey(self.family), self.seconds()
        parts = max(1, min(round(seconds / shard_seconds), round(max(found.nodes))))
        return {"split": list(found.split(parts)), "seconds": seconds}

    def stages(self) -> list[Stage]:
        s, layout = self.settings, self.layout
        return [
            Search(
                self.family, s.rank_by, s.theta, s.keep, tuple(layout["split"]), layout["seconds"]
            )
        ]

    def size(self) -> dict[str, int]:
        size = {
            "strength": self.family.strength,
            "estimated_classes": round(survey(self.family).classes),
        }
        return size if (arrays := closed_form(self.family)) is None else size | {"arrays": arrays}

    def _merged(self, accounts: Accounts) -> ranking.Result:
        account, leaders = accounts["search"], ranking.no_leaders(self.family.factors)
        classes = arrays = ill_conditioned = 0
        for _, part in account.read_done(list(account.shelf.outputs)):
            count = int(part["classes"][0])
            found = ranking.Leaders(part["columns"][0, :count], part["merit"][0, :count])
            leaders = leaders.merged(found, self.settings.keep)
            classes, arrays = classes + count, arrays + int(part["arrays"][0])
            ill_conditioned += int(part["ill_conditioned"][0])
        return ranking.Result(leaders, classes, arrays, ill_conditioned)

    def _generator(self, columns: IntArray) -> IntArray:
        levels, rank = self.family.levels, self.family.rank
        return generators.generator_of(generators.systematic(columns, levels, rank), levels, rank)

    def aggregate(self, accounts: Accounts, confidence: float) -> Json:
        family, found = self.family, self._merged(accounts)
        exhaustive, expected = not accounts["search"].count(State.LEFT), closed_form(family)
        if exhaustive and expected not in (None, found.arrays):
            raise StoreError(
                f"the search counted {found.arrays:,} arrays of {expected:,}; "
                "this is a bug in compexp"
            )
        entropies = np.full(len(found.leaders.columns), np.nan)
        if family.runs <= MAX_ENTROPY_POINTS:
            entropies = entropy(
                space(family.levels, family.rank), found.leaders.columns, self.settings.theta
            )
        best = [
            {
                "generator": (generator := self._generator(columns)).tolist(),
                "strength": generators.strength(generator, field(family.levels)),
                "entropy": finite(value),
                "mindist": math.sqrt(merit[1]) / family.levels,
                "ill_conditioned": bool(family.runs <= MAX_ENTROPY_POINTS and np.isnan(value)),
            }
            for columns, merit, value in zip(*found.leaders, entropies, strict=True)
        ]
        return {
            "strength": family.strength,
            "arrays": found.arrays,
            "classes": found.classes,
            "exhaustive": exhaustive,
            "closed_form": expected,
            "rank_by": self.settings.rank_by,
            "theta": self.settings.theta,
            "ill_conditioned": found.ill_conditioned,
            "best": best,
        }

    def design(self, accounts: Accounts, choice: Choice) -> FloatArray:
        choice.allow(self.kind, "rank")
        columns = self._merged(accounts).leaders.columns
        generator = self._generator(columns[choice.among(len(columns))])
        return generators.runs_of(generator, field(self.family.levels)) / self.family.levels

    @staticmethod
    def present(result: Json) -> list[Block]:
        found = f"{result['arrays']:,} arrays in {result['classes']:,} classes"
        blocks: list[Block] = [f"{found}, of strength {result['strength']} or more."]
        if not result["exhaustive"]:
            blocks.append(Caution("The search is not finished: a better array may exist."))
        elif result["closed_form"] is not None:
            blocks.append("The count equals the closed form, so no array was missed.")
        rows = [
            [rank, written(b["generator"]), b["strength"], b["entropy"], b["mindist"]]
            for rank, b in enumerate(result["best"], 1)
        ]
        blocks.append(Listing(["rank", "generator", "strength", "entropy", "mindist"], rows))
        if result["ill_conditioned"]:
            blocks.append(
                Caution(
                    f"R is ill-conditioned at theta = {result['theta']:g} for "
                    f"{result['ill_conditioned']:,} classes. "
                    "They have no entropy, and rank last, by mindist. A larger theta helps."
                )
            )
        return blocks
