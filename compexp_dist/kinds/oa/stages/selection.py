"""Selecting the method and the strength of an `oa` case, which its inputs then record."""

import logging
import math

from compexp_dist.blocks import duration
from compexp_dist.designs.orthogonal import regular
from compexp_dist.designs.orthogonal.candidates import Candidates
from compexp_dist.designs.orthogonal.feasibility import has_array, with_strength
from compexp_dist.designs.orthogonal.general.size import Size
from compexp_dist.designs.orthogonal.general.tree import MAX_RUNS
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.oa.follow_up import surface_record
from compexp_dist.kinds.oa.settings import ArraySettings
from compexp_dist.kinds.oa.stages.linear import estimated_arrays_to_score
from compexp_dist.settings.general_arrays import named_array, size_of, why_none

log = logging.getLogger("compexp")

MAX_KEPT_SCORES = 2_000_000
# Up to these, a visit to every regular fraction is as quick as a search with bounds.
_FEW_CLASSES = 100_000
_FEW_FACTORS = 16
# The most CPU seconds for a visit to every class: if the job asks for one, and if it does not.
_MAX_REQUESTED_SECONDS = 3e9
_MAX_DEFAULT_SECONDS = 600.0
_DEFAULT_BUDGET = 20.0


def named_array_inputs(settings: ArraySettings, name: str) -> Json:
    if settings.surface:
        return {"method": "named", "strength": 0} | surface_record(name, settings.space)
    array = named_array(name, settings.levels, settings.space, settings.strength)
    strength = min(settings.least_strength, len(settings.space))
    return {"method": "named", "strength": strength} | array


def check_strength_exists(settings: ArraySettings) -> None:
    """Refuse a strength that no linear array has, in a job that would take a general one too.

    `searches_all_arrays` has looked for such an array in vain, so this error can speak of all
    arrays. In other cases the linear search refuses the strength, and speaks only of its own.
    """
    strength = settings.strength
    if strength == "max" or settings.family or settings.linear_only_key:
        return
    runs = settings.runs or 0
    if runs > MAX_RUNS or strength > len(settings.space):
        return
    if has_array(settings.candidates(strength)) is False:
        size = Size.of(runs, settings.level_counts, strength)
        raise InputError(f"strength = {strength}: {why_none(size)}")


def linear_search_inputs(settings: ArraySettings, candidates: Candidates) -> Json:
    """The inputs of a search of linear arrays, given `candidates` of any strength."""
    if _should_use_bounds(settings, candidates):
        return {"method": "regular", "strength": settings.least_strength}
    candidates = with_strength(candidates, settings.strength)
    if settings.keep_scores:
        rows = estimated_arrays_to_score(candidates)
        if rows > MAX_KEPT_SCORES:
            raise InputError(
                f"keep_scores would keep about {rows:,.0f} rows, "
                f"and the limit is {MAX_KEPT_SCORES:,}"
            )
    return {"strength": candidates.strength}


def _should_use_bounds(settings: ArraySettings, candidates: Candidates) -> bool:
    """Whether the job wants only the fraction of minimum aberration, and there are many."""
    strength = settings.least_strength
    return (
        settings.rank_by == "aberration"
        and not settings.linear_only_key
        and strength > 1
        and _has_many_fractions(candidates)
        and has_array(settings.candidates(strength)) is not False
    )


def _has_many_fractions(candidates: Candidates) -> bool:
    """Whether the search with bounds takes this size, and would save time on it.

    Where it would not, a visit to every fraction is better, since that counts them too.
    """
    spec = candidates.spec
    if len(spec.parts) > 1:  # The levels are mixed.
        return False
    levels, rank = spec.levels[0], spec.ranks[0]
    if regular.points_in(levels, rank) > regular.MAX_POINTS or spec.factors <= rank:
        return False
    # A generator is a set of columns that are not 0, and a change of basis gives the same array.
    generators = math.comb(levels**rank - 1, spec.factors)
    bases = math.prod(levels**rank - levels**i for i in range(rank))
    return spec.factors > _FEW_FACTORS or generators // bases > _FEW_CLASSES


def general_search_inputs(settings: ArraySettings) -> Json:
    """The inputs of a visit to every class of general arrays."""
    runs = settings.runs or 0
    size = size_of(settings.level_counts, runs, settings.strength)
    if runs > MAX_RUNS:
        raise InputError(
            f"runs = {runs:,} is above the limit of {MAX_RUNS} for a search of all arrays; "
            'use fewer, a size that has linear arrays, or array = "smallest"'
        )
    return {"method": "all", "strength": size.strength}


def fallback_budget(settings: ArraySettings, seconds: float) -> float | None:
    """The budget to search within, or None if a visit to every class, of `seconds`, is affordable.

    A job that asks for every class, and gives no budget, is refused rather than cut short.
    """
    if settings.budget:
        return None if seconds <= settings.budget else settings.budget
    if seconds <= (_MAX_REQUESTED_SECONDS if settings.family else _MAX_DEFAULT_SECONDS):
        return None
    cost = f"would take about {duration(seconds)}" if seconds < math.inf else "is out of reach"
    if settings.family:
        raise InputError(
            f"a search of all these arrays {cost}; give it a budget in CPU seconds, such as "
            "budget = 60, for the best that it can find"
        )
    log.warning(
        "a search of all these arrays %s, so this is the best of %g CPU seconds; "
        'budget sets that, and family = "all" asks for them all',
        cost,
        _DEFAULT_BUDGET,
    )
    return _DEFAULT_BUDGET
