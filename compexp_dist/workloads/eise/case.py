"""An `eise` job: the mean squared error of each design at each theta, and its efficiency."""

import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from compexp_dist.blocks import Block
from compexp_dist.engine.ledger import Accounts, State
from compexp_dist.engine.objects import Json
from compexp_dist.engine.work import Stage
from compexp_dist.errors import InputError
from compexp_dist.kriging.lattice import Lattice
from compexp_dist.kriging.trend import Trend
from compexp_dist.ndarrays import FloatArray
from compexp_dist.tables.units import Factor
from compexp_dist.workloads import surface
from compexp_dist.workloads.case import Case, Choice, even_size, finite, pieces
from compexp_dist.workloads.eise import designs, presentation
from compexp_dist.workloads.eise.settings import DesignKeys, EiseSettings
from compexp_dist.workloads.eise.stages import Fit, Grid, Problem
from compexp_dist.workloads.schema import factors_of

MAX_GRID_POINTS, MAX_FITS, MAX_TERMS = 10**15, 5_000_000, designs.MAX_RUNS
_LARGEST_TILE, _SMALLEST_TILE = 1 << 20, 1 << 14
_USER_SHARDS = 32  # The cost of the user's function is unknown, so its work is always spread.
_SHARING = 8  # Fits that share each evaluation of a built-in function.
_NOISE = 1e-24  # An EISE under this, relative to the function's mean square, is rounding error.


class EiseCase(Case[EiseSettings]):
    kind, schema = "eise", EiseSettings

    @classmethod
    def resolve(cls, settings: EiseSettings, folder: Path) -> Json:
        factors = factors_of(settings.factors or designs.dimension(settings.designs, folder))
        if (digits := len(factors) * math.log10(settings.grid)) > math.log10(MAX_GRID_POINTS):
            raise InputError(
                f"grid = {settings.grid} in {len(factors)} factors is 10^{digits:.1f} points, "
                f"and the limit is 10^{math.log10(MAX_GRID_POINTS):.0f}; lower it"
            )
        if any(len(frequency) != len(factors) for frequency in settings.frequencies or ()):
            raise InputError(
                f"each of frequencies must have {len(factors)} entries, one for each factor"
            )
        inputs: Json = {"factors": len(factors), "designs": []}
        inputs |= surface.resolve(settings.function, len(factors), folder)
        trend = Trend.named(settings.trend, len(factors), settings.frequencies)
        for i, keys in enumerate(settings.designs):
            try:
                resolved = designs.resolve(
                    keys, factors, isinstance(settings.factors, dict), folder
                )
                _check_estimable(designs.entry(keys, resolved, len(factors)), trend, settings)
            except InputError as error:
                raise InputError(f"designs[{i}]: {error}") from error
            inputs["designs"].append(resolved)
        count = sum(resolved.get("count", 1) for resolved in inputs["designs"])
        if count > designs.MAX_DESIGNS or count * len(settings.theta) > MAX_FITS:
            raise InputError(
                f"there are {count:,} designs at {len(settings.theta)} thetas, and the limits are "
                f"{designs.MAX_DESIGNS:,} designs and {MAX_FITS:,} fits; split the job"
            )
        return inputs

    @property
    def factors(self) -> Sequence[Factor]:
        return factors_of(self.settings.factors or self.inputs["factors"])

    @cached_property
    def problem(self) -> Problem:
        s, count = self.settings, len(self.factors)
        entries = zip(s.designs, self.inputs["designs"], strict=True)
        return Problem(
            surface.Surface.of(s.function, self.factors, self.folder),
            Trend.named(s.trend, count, s.frequencies),
            tuple(s.theta),
            tuple(designs.entry(keys, resolved, count) for keys, resolved in entries),
        )

    def _lattice(self, tile_points: int = _LARGEST_TILE) -> Lattice:
        return Lattice(self.settings.grid, len(self.factors), tile_points)

    def seconds(self) -> float:
        return self.problem.fit_seconds() + self.problem.grid_seconds(self._lattice())

    def lay_out(self, shard_seconds: float) -> Json:
        problem, points = self.problem, self._lattice().points
        shards = max(1.0, self.seconds() / shard_seconds)
        if problem.surface.is_builtin:
            batch = even_size(
                problem.designs, max(problem.designs / shards, _SHARING / len(problem.thetas))
            )
            group, blocks, smallest = 1, shards / pieces(problem.designs, batch), _SMALLEST_TILE
        else:
            # Every design is in every shard of the grid, so that each point is evaluated once.
            batch = pieces(problem.designs, _USER_SHARDS)
            group, blocks, smallest = pieces(problem.designs, batch), max(shards, _USER_SHARDS), 1
        lattice = self._lattice(int(min(_LARGEST_TILE, max(smallest, points / blocks))))
        block = even_size(lattice.tiles, max(1, round(lattice.tiles / blocks)))
        return {"batch": batch, "group": group, "tile": lattice.tile_points, "block": block}

    def stages(self) -> list[Stage]:
        fit = Fit(self.problem, self.layout["batch"])
        return [
            fit,
            Grid(
                fit, self._lattice(self.layout["tile"]), self.layout["group"], self.layout["block"]
            ),
        ]

    def size(self) -> dict[str, int]:
        problem = self.problem
        return {
            "designs": problem.designs,
            "thetas": len(problem.thetas),
            "grid_points": self._lattice().points,
        }

    def _errors(self, accounts: Accounts) -> tuple[FloatArray, FloatArray, float]:
        """EISE and whether its grid is done, by (design, theta), and the rounding error."""
        grid, problem = accounts["grid"], self.problem
        sums, squares = (
            np.zeros((problem.designs, len(problem.thetas))),
            np.zeros(grid.stage.shape[0]),
        )
        finished = np.ones(sums.shape, bool)
        output, points = grid.shelf.outputs["squared_error"], self._lattice().points
        for at, values in grid.read_done(["squared_error", "squared_response"]):
            sums[output.region(at)[0]] += values["squared_error"][:, 0]
            squares[at[0]] += values["squared_response"].item()
        for at in grid.where(State.LEFT):
            finished[output.region(at)[0]] = False
        return np.where(finished, sums / points, np.nan), finished, _NOISE * squares.max() / points

    def aggregate(self, accounts: Accounts, confidence: float) -> Json:
        errors, finished, noise = self._errors(accounts)
        floored = np.maximum(errors, max(noise, 1e-300))
        efficiency = np.fmin.reduce(floored) / floored
        generators: dict[int, FloatArray] = {}
        for (batch,), values in accounts["fit"].read_done(["generator"]):
            generators |= dict(enumerate(values["generator"], batch * self.layout["batch"]))
        listed: list[Json] = []
        for position, (keys, entry) in enumerate(
            zip(self.settings.designs, self.problem.entries, strict=True)
        ):
            for number in range(entry.count):
                i = len(listed)
                listed.append({"name": _name(keys, position, number), "runs": entry.runs})
                if keys.levels and i in generators:
                    listed[i] |= {
                        "levels": keys.levels,
                        "generator": generators[i][: entry.rank].tolist(),
                    }
                listed[i] |= {
                    "eise": list(map(finite, errors[i])),
                    "efficiency": list(map(finite, efficiency[i])),
                    "ill_conditioned": (np.isnan(errors[i]) & finished[i]).tolist(),
                }
        return {
            "theta": self.settings.theta,
            "grid_points": self._lattice().points,
            "designs": listed,
        }

    def design(self, accounts: Accounts, choice: Choice) -> FloatArray:
        choice.allow(self.kind, "rank", "theta")
        errors = self._errors(accounts)[0][:, choice.theta_among(self.settings.theta)]
        order = np.argsort(errors, kind="stable")[: np.isfinite(errors).sum()]
        chosen = int(order[choice.among(len(order))])
        entry, number = next(designs.each(self.problem.entries, chosen, chosen + 1))
        return entry.points(number)

    @staticmethod
    def present(result: Json) -> list[Block]:
        return presentation.present(result)


def _name(keys: DesignKeys, position: int, number: int) -> str:
    if keys.runs:
        return f"{keys.name or f'{keys.runs} runs'} #{number + 1}"
    return keys.name or keys.file or f"array {position + 1}"


def _check_estimable(entry: designs.Entry, trend: Trend, settings: EiseSettings) -> None:
    for number in range(entry.count if trend.terms > 1 else 0):
        rank = entry.runs if entry.runs < trend.terms else trend.rank_on(entry.points(number))
        if rank < trend.terms:
            which = (
                f"the array {entry.generator(number).tolist()}"
                if entry.count > 1
                else "this design"
            )
            raise InputError(
                f'{which} cannot estimate trend = "{settings.trend}": its {entry.runs} runs tell '
                f"apart at most {rank} of the {trend.terms} terms; "
                "use a simpler trend or a larger design"
            )
