"""An array with its fold-over, its blocks and its centre points. Levels are (run, factor)."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compexp_dist.designs.classical.blocking import blocks_of
from compexp_dist.designs.classical.surfaces import CENTRAL_COMPOSITE
from compexp_dist.designs.orthogonal.general.patterns import pattern
from compexp_dist.designs.orthogonal.sampling import sampled
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.regression.terms import Term, centred_basis, contrasts, name_of, products
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category, Discrete
from compexp_dist.space.factors import Factor

_MOST_BLOCKED_RUNS = 512
_ROUNDING = 1e-9


def has_middle(factor: Factor) -> bool:
    return not isinstance(factor, Category) and factor.levels != 2


def check_blocks(runs: int, blocks: int) -> None:
    if 2 * blocks > runs:
        raise InputError("so many blocks leave under 2 runs in a block; use fewer")
    if blocks > 1 and runs > _MOST_BLOCKED_RUNS:
        raise InputError(f"at most {_MOST_BLOCKED_RUNS} runs can be put in blocks")


@dataclass(frozen=True, eq=False)
class FollowUp:
    array: IntArray
    space: Space
    surface: str | None  # The name of a design for a quadratic model, if the array is one.
    is_rotatable: bool
    fold: bool
    blocks: int
    center_points: int  # In each block.

    @property
    def levels(self) -> list[int]:
        return list((self.array.max(axis=0) + 1).tolist())

    @cached_property
    def reversed_factors(self) -> list[int]:
        """The factors that the fold-over reverses: all, unless one alone leaves less aberration."""
        if not self.fold:
            return []
        everything = list(range(len(self.space)))
        choices = [everything, *([k] for k in everything)]
        best = min(choices, key=self._words_after)
        if self._words_after(best) == pattern(self.array.T.astype(np.uint8), self.levels):
            raise InputError("no fold-over of this array separates any effects; leave out fold")
        return best

    def _words_after(self, factors: list[int]) -> list[float]:
        return list(pattern(self._folded(factors).T.astype(np.uint8), self.levels))

    def _folded(self, factors: list[int]) -> IntArray:
        mirror = self.array.copy()
        mirror[:, factors] = self.array.max(axis=0)[factors] - mirror[:, factors]
        return np.vstack([self.array, mirror])

    @cached_property
    def runs(self) -> IntArray:
        """The levels of all but the centre points."""
        return self._folded(self.reversed_factors) if self.fold else self.array

    @property
    def _is_corner(self) -> Array:
        return np.asarray((self.runs != 1).all(axis=1))

    @cached_property
    def _block_of_run(self) -> IntArray:
        """The axes of a composite design have a block to themselves, as may a fold-over."""
        runs, count = self.runs, self.blocks
        is_first, first_count = np.ones(len(runs), np.bool_), count
        if count > 1 and self.surface == CENTRAL_COMPOSITE:
            is_first, first_count = self._is_corner, count - 1
        elif count % 2 == 0 and self.fold:
            is_first, first_count = np.arange(len(runs)) < len(self.array), count // 2
        check_blocks(int(is_first.sum()), first_count)
        blocks = np.empty(len(runs), np.int64)
        blocks[is_first] = blocks_of(runs[is_first], first_count, bool(self.surface))
        if count > first_count:
            blocks[~is_first] = first_count + blocks_of(runs[~is_first], count - first_count, False)
        return blocks

    @cached_property
    def points(self) -> FloatArray:
        """The whole design in the unit cube, block by block. With blocks, that is a last column."""
        points = sampled(self.runs, self.levels, "ends", False, 0, self.space)
        if self.is_rotatable:
            is_corner = self._is_corner
            points[is_corner] = 0.5 + (points[is_corner] - 0.5) / is_corner.sum() ** 0.25
        points = np.vstack([points, self._centres()])
        blocks = np.append(self._block_of_run, np.arange(self.blocks).repeat(self.center_points))
        if self.blocks > 1:
            points = np.column_stack([points, blocks / (self.blocks - 1)])
        return np.asarray(points[blocks.argsort(kind="stable")])

    def _centres(self) -> FloatArray:
        """The factors that have no middle take their values in turn, and in new combinations."""
        count = self.blocks * self.center_points
        middles = np.ones((count, len(self.space)), np.int64)
        centres = sampled(middles, [3] * len(self.space), "ends", False, 0, self.space)
        turns, combinations = np.arange(count), 1
        for k, factor in enumerate(self.space):
            if isinstance(factor, Discrete) and not has_middle(factor):
                shifts = turns // combinations if 1 < combinations < count else 0
                centres[:, k] = factor.place_at((turns + shifts) % factor.levels)
                combinations *= factor.levels
        return centres

    def summary(self) -> Json:
        names = self.space.names
        correlations = self._block_correlations()
        hidden = [term for term, value in correlations.items() if value > 1 - _ROUNDING]
        partly = [term for term, value in correlations.items() if _ROUNDING < value < 1 - _ROUNDING]
        return {
            "runs": len(self.points),
            "center_points": self.blocks * self.center_points,
            "reversed": [names[k] for k in self.reversed_factors],
            "blocks": self.blocks,
            "confounded": [name_of(term, names) for term in hidden],
            "partly_confounded": [name_of(term, names) for term in partly],
        }

    def _block_correlations(self) -> dict[Term, float]:
        """The greatest correlation of the blocks with each main effect and each interaction."""
        if self.blocks == 1:
            return {}
        blocks = centred_basis(contrasts(self.blocks)[self._block_of_run], _ROUNDING)
        mains = [
            np.linspace(-1, 1, count)[column, None] if self.surface else contrasts(count)[column]
            for count, column in zip(self.levels, self.runs.T, strict=True)
        ]
        correlations = {}
        for order in (1, 2):
            for term in itertools.combinations(range(len(mains)), order):
                basis = centred_basis(products(mains[k] for k in term), _ROUNDING)
                if basis.size:
                    correlations[term] = float(np.linalg.norm(blocks.T @ basis, 2))
        return correlations
