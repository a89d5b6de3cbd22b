"""How regular a design is in its space, and which runs would show what that hides."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from compexp_dist.criteria import patterns
from compexp_dist.criteria.categories import embedded
from compexp_dist.criteria.patterns import Cross, Levels, Pattern, Planes
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.space.factors import Factor

_OTHERS, _DRAWN = 512, 4096
_ROUNDS = 4
_MOST = 0.7  # Of the runs.
_CONSTANT_SUM = 0.02  # The sd of a mixture's total, over that of its parts.
_NAMED_FACTORS, _GRID_LEVELS = 6, 12


@dataclass(frozen=True, eq=False)
class Regularity:
    design: FloatArray  # In the unit cube.
    space: Space
    guessed: Collection[str] = ()  # The factors whose types the user did not give.
    distributions: Mapping[str, Factor] = field(default_factory=dict)  # Of some of the ranges.

    @cached_property
    def others(self) -> FloatArray:
        """Points that could have been run, spread over the ranges that the runs span."""
        random, space = np.random.default_rng(0), self.space
        if space.unloaded or self._has_undeclared_mixture:
            return self._between_runs(_OTHERS, random)
        low, high = self.design.min(axis=0), self.design.max(axis=0)
        uniform = random.random((_DRAWN if space.limits else _OTHERS, len(space)))
        places = space.placed(uniform)
        for k, factor in enumerate(space):
            if k in space.parts:
                continue
            if law := self.distributions.get(factor.name):
                places[:, k] = factor.to_unit(law.from_unit(uniform[:, k])).clip(low[k], high[k])
            elif k in self._counts:
                places[:, k] = random.choice(np.unique(self.design[:, k]), len(places))
            elif factor.levels:
                places[:, k] = places[:, k].clip(low[k], high[k])
            else:
                places[:, k] = low[k] + uniform[:, k] * (high[k] - low[k])
        if space.limits:
            places = places[space.within_limits(places)][:_OTHERS]
        return np.vstack([places, self._between_runs(_OTHERS - len(places), random)])

    @property
    def _has_undeclared_mixture(self) -> bool:
        """Whether some factors have a constant sum, with positive weights."""
        is_free = (self.space.categories == 0) & (np.ptp(self.design, axis=0) > 0)
        is_free[self.space.parts] = False
        if not 2 <= is_free.sum() <= len(self.design) / 2 - 2:
            return False
        variances, weights = np.linalg.eigh(np.corrcoef(self.design[:, is_free].T))
        signs = np.sign(weights[np.abs(weights[:, 0]) > 0.05, 0])
        return bool(variances[0] < _CONSTANT_SUM**2 and (signs == signs[0]).all())

    def _between_runs(self, count: int, random: np.random.Generator) -> FloatArray:
        """Points on lines between runs, where the region is not known or is too small to hit."""
        first, second = random.choice(self.design, (2, count))
        shares = random.random((count, 1)) * (self.space.levels == 0)
        between: FloatArray = first + shares * (second - first)
        if self.space.limits:
            is_out = ~self.space.within_limits(between)
            between[is_out] = first[is_out]
        return between

    @cached_property
    def _counts(self) -> list[int]:
        """The columns that look like counts: whole numbers with none missing, outside a grid."""
        ranges = [k for k, factor in enumerate(self.space) if not factor.levels]
        values = {k: np.unique(self.space.factors[k].from_unit(self.design[:, k])) for k in ranges}
        most_levels = min(_GRID_LEVELS, len(self.design) / 2)
        if all(len(levels) <= most_levels for levels in values.values()):
            return []
        return [
            k
            for k, levels in values.items()
            if self.space.names[k] in self.guessed
            and np.allclose(levels, np.rint(levels[0]) + np.arange(len(levels)), rtol=0, atol=1e-6)
        ]

    @cached_property
    def patterns(self) -> list[Pattern]:
        return patterns.patterns(self.design, self.others, self.space.categories == 0)

    @property
    def regular(self) -> list[Pattern]:
        return [pattern for pattern in self.patterns if patterns.is_regular(pattern, self.design)]

    @property
    def unchecked(self) -> list[Pattern]:
        """The regular patterns that have too few runs between."""
        return [pattern for pattern in self.regular if patterns.lacking_runs(pattern, self.design)]

    @property
    def checked(self) -> list[Pattern]:
        """The patterns that most runs have, and some lie between. Only planes arise by chance."""
        return [
            pattern
            for pattern in self.patterns
            if pattern.strength > _MOST
            and (not isinstance(pattern, Planes) or patterns.is_regular(pattern, self.design))
            and not patterns.lacking_runs(pattern, self.design)
        ]

    def check_runs(self, hiding: list[Pattern]) -> FloatArray:
        """A few runs between these patterns, and between any that would then be left unchecked."""
        design = self.design
        for _ in range(_ROUNDS):
            design = np.vstack([design, patterns.settling_runs(hiding, design, self.others)])
            hiding = replace(self, design=design).unchecked
            if not hiding:
                break
        return design[len(self.design) :]

    @cached_property
    def clustering(self) -> float:
        """How far other points are from the runs, over how far the runs are from each other."""
        runs = np.unique(self._plain(self.design), axis=0)
        if len(runs) < 2:
            return 1.0
        tree, some = KDTree(runs), runs[:: 1 + len(runs) // _OTHERS]
        among = tree.query(some, 2)[0][:, 1]
        return float(tree.query(self._plain(self.others))[0].mean() / among.mean())

    def _plain(self, places: FloatArray) -> FloatArray:
        """Coordinates in which the runs span 1, and distances are plain."""
        spans = np.where(self.space.categories, 1, np.ptp(self.design, axis=0))
        return embedded(places / np.where(spans, spans, 1), self.space.categories, 1.0)

    def farthest(self, count: int) -> FloatArray:
        """Some of the others, each as far as can be from the runs and from those before it."""
        others, chosen = self._plain(self.others), []
        distances = KDTree(self._plain(self.design)).query(others)[0]
        for _ in range(count):
            chosen.append(int(distances.argmax()))
            distances = np.minimum(distances, np.linalg.norm(others - others[chosen[-1]], axis=1))
        return np.asarray(self.others[chosen])

    def described(self, hiding: list[Pattern]) -> str:
        """The first of these patterns, as what follows "the runs"."""
        alike = [pattern for pattern in hiding if type(pattern) is type(hiding[0])]
        if isinstance(hiding[0], Levels):
            return f"have only a few levels of {self._named(alike)}"
        if isinstance(hiding[0], Cross):
            return f"change only one of {self._named(alike)} at a time"
        return (
            f"lie on parallel planes across {self._named(hiding[:1])}, "
            f"which are {hiding[0].gap:.0%} of the ranges apart"
        )

    def _named(self, hiding: list[Pattern]) -> str:
        columns = sorted({k for pattern in hiding for k in pattern.factors})
        return join_names([self.space.names[k] for k in columns], _NAMED_FACTORS)

    @property
    def summary(self) -> Json:
        """The strength of the strongest pattern, and what it is if the runs cannot check it."""
        strength = max((pattern.strength for pattern in self.patterns), default=0.0)
        hiding = self.unchecked
        return {
            "value": round(strength, 4),
            "pattern": f"the runs {self.described(hiding)}" if hiding else None,
        }
