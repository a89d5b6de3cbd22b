"""The keys of an `oa` job."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from compexp_dist.criteria.catalogue import DEFAULT_THETA, MAX_MATRIX_POINTS
from compexp_dist.designs.orthogonal.candidates import Candidates, Frequencies, interchangeable
from compexp_dist.designs.orthogonal.constructions.named import named
from compexp_dist.designs.orthogonal.field import MAX_LEVELS
from compexp_dist.designs.orthogonal.general.patterns import model_terms
from compexp_dist.designs.orthogonal.sampling import check_levels
from compexp_dist.designs.orthogonal.scoring import Scoring
from compexp_dist.errors import InputError
from compexp_dist.kinds.oa.follow_up import FollowUpKeys
from compexp_dist.settings.arrays import Levels, Strength, levels_of, spec_of
from compexp_dist.settings.factors import Correlations, Factors, MixtureKeys, space_of
from compexp_dist.settings.functions import Function, is_symmetric
from compexp_dist.settings.general_arrays import SMALLEST, ArrayFamily
from compexp_dist.settings.schema import Count, Settings, Thetas, Whole, one_of, sentence
from compexp_dist.settings.trends import TrendKeys
from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.space import Space
from compexp_dist.surrogates.eise.problem import MAX_KEPT_POINTS, check_grid, check_space

RANKINGS = ("entropy", "mindist", "eise", "imse", "aberration", "d_efficiency")
DEFAULT_STRENGTH = 2  # Where a method needs a number, and the job says strength = "max".
# The keys that mean nothing for a named array.
_SEARCH_KEYS = (
    "runs",
    "family",
    "budget",
    "orders",
    "function",
    "frequencies",
    "cosets",
    "keep_scores",
)


class ArraySettings(Settings, TrendKeys, FollowUpKeys):
    levels: Levels | None = None
    runs: Count | None = None
    factors: Factors | None = None
    mixture: MixtureKeys | None = None
    correlations: Correlations | None = None
    strength: Strength = "max"
    rank_by: Annotated[str, one_of(RANKINGS)] = "entropy"
    theta: Thetas = Field([DEFAULT_THETA])
    keep: Annotated[Count, Field(le=10_000)] = 10
    keep_scores: bool = False
    cosets: bool = False
    function: Function | None = None
    symmetric: bool | None = None
    grid: Annotated[Whole, Field(ge=2)] = 10
    family: ArrayFamily | None = None
    interactions: bool | None = None
    orders: Annotated[Count, Field(le=10**8)] | None = None
    budget: Annotated[float, Field(gt=0, le=1e9)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_keys_of_optimize(cls, keys: object) -> object:
        for key in ("constraints", "existing"):
            if isinstance(keys, dict) and key in keys:
                raise sentence(f'an orthogonal array cannot take {key}; kind = "optimize" can')
        return keys

    @model_validator(mode="after")
    def _check_size_is_given(self) -> Self:
        name_gives_factors = self.array not in (None, SMALLEST, self.surface)
        if self.factors is None and not self._has_levels_by_factor and not name_gives_factors:
            raise sentence("factors is missing; add it")
        if self.runs is None and not self.array:
            raise sentence(f'runs is missing; add it, or give array = "{SMALLEST}"')
        return self

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        if self.array:
            for key in _SEARCH_KEYS:
                if getattr(self, key) != type(self).model_fields[key].get_default():
                    raise sentence(
                        f"{key} belongs to a search, and array names one array; leave one out"
                    )
        if self.surface and (self.levels or self.strength != "max"):
            raise sentence(f"a {self.surface} design takes neither levels nor strength")
        if self.interactions is not None and self.rank_by != "d_efficiency":
            raise sentence('interactions needs rank_by = "d_efficiency"; set it, or leave it out')
        if self.budget and self.family == "linear":
            raise sentence('budget needs family = "all"; set it, or leave it out')
        if self.requested_family == "all" and self.linear_only_key:
            raise sentence(
                f'{self.linear_only_key} needs family = "linear", with no budget; leave one out'
            )
        if self.rank_by == "eise" and self.function is None:
            raise sentence(
                'rank_by = "eise" needs a function to predict; add one, '
                'such as function = "jourdan"'
            )
        return self

    @property
    def _has_levels_by_factor(self) -> bool:
        return len(self.levels or ()) > 1

    @property
    def requested_family(self) -> str | None:
        """The job's `family`, which a budget implies, since only a search of all arrays has one."""
        return "all" if self.budget else self.family

    @property
    def linear_only_key(self) -> str | None:
        """The first of the job's keys that only a search of linear arrays takes, if it has one."""
        for key in ("frequencies", "cosets", "keep_scores"):
            if getattr(self, key):
                return key
        return None if self.trend_name == "constant" else "trend"

    @property
    def least_strength(self) -> int:
        return DEFAULT_STRENGTH if self.strength == "max" else self.strength

    @property
    def space(self) -> Space:
        factors = self.factors or self._implied_factor_count()
        return space_of(factors, self.mixture, self.correlations)

    def _implied_factor_count(self) -> int:
        """The number of factors that `levels` or `array` implies, for a job without `factors`."""
        if self._has_levels_by_factor or not self.array:
            return len(self.levels or ())
        column_levels = list(named(self.array).levels)
        if not self.levels:
            return len(column_levels)
        # If no column has these levels, one factor is enough for a later check to say so.
        return column_levels.count(self.levels[0]) or 1

    @property
    def level_counts(self) -> tuple[int, ...]:
        """Each factor's levels in a search. Without `levels`, it has one for each of its values."""
        space = self.space
        if not self.levels and not all(0 < count <= MAX_LEVELS for count in space.levels):
            raise InputError("levels is missing, and not every factor has a few values; add it")
        return levels_of(self.levels or space.levels.tolist(), len(space))

    @property
    def is_symmetric(self) -> bool:
        """Whether the criterion treats all factors alike. Only the EISE may not."""
        return self.rank_by != "eise" or is_symmetric(self.function or "", self.symmetric)

    def scoring(self, strength: int) -> Scoring:
        return Scoring(self.rank_by, tuple(self.theta), strength, bool(self.interactions))

    def candidates(self, strength: int) -> Candidates:
        """The linear arrays of the job's size that have at least this strength."""
        spec = spec_of(self.level_counts, self.runs or 0, len(self.space))
        frequencies = self._frequencies_to_fit()
        blocks = interchangeable(spec, frequencies, self.is_symmetric)
        return Candidates(
            spec, strength, blocks, frequencies, self.cosets, every_order=self.rank_by == "eise"
        )

    def _frequencies_to_fit(self) -> Frequencies:
        """The frequencies that an array must tell apart: the job's, or those of the predictor."""
        factors = len(self.space)
        if self.frequencies:
            return self.frequencies.listed(factors)
        return self.waves(factors) if self.rank_by == "eise" else ()

    def check_search(self) -> None:
        """Refuse a search whose levels do not suit its factors, or whose arrays have no score."""
        check_levels(self.space, self.level_counts)
        if self.rank_by == "d_efficiency":
            self._check_model_is_estimable()
        needs_matrix = self.rank_by in ("entropy", "eise", "imse") or self.keep_scores
        if needs_matrix and (self.runs or 0) > MAX_MATRIX_POINTS:
            raise InputError(
                f"entropy, eise, imse and keep_scores take at most {MAX_MATRIX_POINTS:,} "
                "runs; rank by mindist"
            )
        if self.rank_by == "eise":
            self._check_eise_problem()

    def _check_model_is_estimable(self) -> None:
        runs = self.runs or 0
        terms = model_terms(self.level_counts, bool(self.interactions))
        if terms > runs:
            remedy = "use more runs or fewer factors"
            if self.interactions:
                remedy += ", or no interactions"
            raise InputError(
                f"the model has {terms:,} terms, so an array of {runs:,} runs has a D-efficiency "
                f"of 0; {remedy}"
            )

    def _check_eise_problem(self) -> None:
        check_space(self.space)
        check_grid(self.grid, len(self.space))
        if self.trend_name in ("linear", "quadratic"):
            raise InputError(
                'a search takes trend = "constant" or "trigonometric"; '
                "judge its best with an eise job"
            )
        points = self.grid ** len(self.space)
        if self.function not in BUILTINS and points > MAX_KEPT_POINTS:
            raise InputError(
                f"the grid has {points:,} points, and a search keeps at most "
                f"{MAX_KEPT_POINTS:,} of your function's values; lower grid"
            )
