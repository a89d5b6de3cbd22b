"""Repeated runs, and the limit on the runs of a Gaussian process."""

from collections.abc import Callable
from contextlib import suppress

from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.dataset import Dataset
from compexp_dist.errors import InputError, Warn
from compexp_dist.surrogates.repeats import Repeat, find_repeats, keep_first_runs
from compexp_dist.tables.limits import Limits
from compexp_dist.tables.ranges import is_log_spread, log_ranges

_MOST_ROWS = 10 * MAX_MATRIX_POINTS  # With repeats and failed runs.
KRIGING_LIMITS = Limits(
    _MOST_ROWS, f"the limit for kriging is {MAX_MATRIX_POINTS:,} runs; use --auto or --projection"
)
_MOST_NAMED_REPEATS = 5
_DISTINCT_RATIO = 1.1


def runs_or_points(
    dataset: Dataset, has_noise: Callable[[list[Repeat]], bool], warn: Warn
) -> Dataset:
    """All the runs, if given their repeats the process `has_noise`. Else each point once."""
    repeats = find_repeats(dataset)
    if repeats and len(repeats[0].rows) == len(dataset):
        raise InputError(f"{dataset.origin.source} has {dataset.response} at only one point")
    return dataset if has_noise(repeats) else _merge_repeats(dataset, repeats, warn)


def runs_for_matrix(
    dataset: Dataset, has_noise: Callable[[list[Repeat]], bool], warn: Warn
) -> Dataset:
    """The `runs_or_points` of a model whose runs must fit into one matrix."""
    source, count = dataset.origin.source, len(dataset)
    if count <= MAX_MATRIX_POINTS:
        return runs_or_points(dataset, has_noise, warn)
    if count <= _MOST_ROWS and not has_noise([]):
        with suppress(InputError):  # Its remedy, a nugget, would meet the limit.
            merged = _merge_repeats(dataset, find_repeats(dataset), warn)
            if len(merged) <= MAX_MATRIX_POINTS:
                return merged
    raise InputError(f"{source} has {count:,} runs, and {KRIGING_LIMITS.reason}")


def _merge_repeats(dataset: Dataset, repeats: list[Repeat], warn: Warn) -> Dataset:
    if not repeats:
        return dataset
    _check_scales(dataset, repeats)
    if clashes := [repeat for repeat in repeats if not repeat.agrees]:
        raise InputError(
            f"{_locate(dataset, clashes)}: one point, or nearly, has different responses, "
            "and no interpolator passes through them; add an error term with --eta2 estimate, "
            "or keep one run"
        )
    warn(
        f"{_locate(dataset, repeats)}: a point is repeated, or nearly, with the same response, "
        "and counts once"
    )
    return keep_first_runs(dataset, repeats)


def _check_scales(dataset: Dataset, repeats: list[Repeat]) -> None:
    """Refuse runs whose values are well apart, and that are one point for want of a log scale."""
    for factor, values in zip(dataset.space, dataset.values.T, strict=True):
        distinct = [
            repeat
            for repeat in repeats
            if values[repeat.rows].max() > _DISTINCT_RATIO * values[repeat.rows].min()
        ]
        if distinct and not factor.log and is_log_spread(values):
            raise InputError(
                f"{_locate(dataset, distinct)}: on a linear scale, these values of {factor.name} "
                f"are too close to tell apart; give {log_ranges([factor.name], [values])}"
            )


def _locate(dataset: Dataset, repeats: list[Repeat]) -> str:
    parts = [dataset.origin.name_rows(repeat.rows) for repeat in repeats[:_MOST_NAMED_REPEATS]]
    if len(repeats) > _MOST_NAMED_REPEATS:
        parts.append(f"and {len(repeats) - _MOST_NAMED_REPEATS:,} more")
    return f"{dataset.origin.source}, {'; '.join(parts)}"
