"""The runs that are analysed: those with a response, or one ratio for each that is repeated."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from compexp_dist.blocks import counted, label
from compexp_dist.errors import InputError, Warn, join_names
from compexp_dist.json_values import Json, finite
from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.regression import signal_to_noise
from compexp_dist.regression.coding import CodedFactor, Coding
from compexp_dist.regression.terms import contrasts
from compexp_dist.space import Space


@dataclass(frozen=True, eq=False)
class Experiment:
    space: Space
    values: FloatArray  # (run, factor)
    blocks: FloatArray  # Each run's. They are all alike if there are none.
    responses: FloatArray

    def only(self, runs: Array) -> Self:
        return replace(
            self, values=self.values[runs], blocks=self.blocks[runs], responses=self.responses[runs]
        )

    def without_constants(self, warn: Warn) -> Self:
        varies = np.ptp(self.values, axis=0) > 0
        if not varies.any():
            raise InputError("no factor varies, so there is no effect")
        if constants := [name for name, v in zip(self.space.names, varies, strict=True) if not v]:
            warn(f"{join_names(constants)} has one value in all the runs, and so has no effect")
        factors = tuple(factor for factor, v in zip(self.space, varies, strict=True) if v)
        return replace(self, space=Space(factors), values=self.values[:, varies])

    @cached_property
    def coding(self) -> Coding:
        return Coding(list(map(CodedFactor.of, self.space, self.values.T)))

    @property
    def block_columns(self) -> FloatArray | None:
        distinct, numbers = np.unique(self.blocks, return_inverse=True)
        return contrasts(len(distinct))[numbers] if len(distinct) > 1 else None

    @cached_property
    def cells(self) -> IntArray:
        """A number from 0 that the replicates of a run share, if they are in one block."""
        numbers: dict[tuple[float, ...], int] = {}
        rows = np.column_stack([self.values, self.blocks]).tolist()
        return np.array([numbers.setdefault(tuple(row), len(numbers)) for row in rows])

    @property
    def _first_of_cells(self) -> IntArray:
        return np.unique(self.cells, return_index=True)[1]

    def without_copies(self, warn: Warn) -> Self:
        """A simulator repeats itself exactly, and such replicates say nothing of the error."""
        first = self._first_of_cells
        copies = len(self.cells) - len(first)
        if not copies or (self.responses != self.responses[first][self.cells]).any():
            return self
        warn(
            f"{counted(copies, 'run repeats', 'runs repeat')} another with the very same response, "
            "so each counts once, and there are no replicates to show the error"
        )
        return self.only(first)

    @property
    def is_repeated(self) -> bool:
        """Whether most cells have several runs."""
        return bool(np.mean(np.bincount(self.cells) > 1) > 0.5)

    def without_blocks(self) -> Self:
        return replace(self, blocks=np.zeros(len(self.blocks)))

    def repeats(self) -> list[Json]:
        """The factors' values in each cell, and the statistics of its responses."""
        rows = []
        for cell, run in enumerate(self.space.labelled_rows(self.values[self._first_of_cells])):
            responses = self.responses[self.cells == cell]
            ratios = signal_to_noise.ratios(responses)
            rows.append(
                {
                    "run": dict(zip(self.space.names, run, strict=True)),
                    "repeats": len(responses),
                    "mean": float(responses.mean()),
                    "sd": float(responses.std(ddof=1)) if len(responses) > 1 else None,
                    **{goal: finite(ratio) for goal, ratio in ratios.items()},
                }
            )
        return rows

    def of_ratios(self, goal: str) -> Self:
        """The experiment whose responses are the signal-to-noise ratios of these cells."""
        rows = self.repeats()
        for row in rows:
            if row[goal] is None:
                raise InputError(
                    f'the run at {label(row["run"])} has no ratio for "{goal}", '
                    f"since {signal_to_noise.GOALS[goal]}"
                )
        ratios = np.array([row[goal] for row in rows])
        return replace(self.only(self._first_of_cells), responses=ratios)
