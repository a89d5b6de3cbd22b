"""Whether a search can find an array and finish, at which strength, and what would work if not."""

from dataclasses import replace
from typing import Literal

import numpy as np

from compexp_dist.designs.orthogonal import estimability
from compexp_dist.designs.orthogonal.candidates import CHUNK_ARRAYS, Candidates
from compexp_dist.designs.orthogonal.existence import exists
from compexp_dist.designs.orthogonal.spec import ArraySpec
from compexp_dist.designs.orthogonal.walk import TooHardError
from compexp_dist.errors import InputError
from compexp_dist.ndarrays import IntArray

MAX_RUNS = 20_000
MAX_ORDERS = 500_000
MAX_TRANSLATES = 10**12
_MAX_RANK = 14  # Even with two levels, a higher rank has more than MAX_RUNS.
_MAX_LISTED_CLASSES = 10**6  # Every part but the lead has all its classes listed in memory.
_PATIENCE = 1_000_000_000  # Nanoseconds of work, by the cost models.
_NANOSECONDS_PER_VALUE = 30  # In a test of estimability.
_GROUPS_IN_MESSAGE = 3


def specs_of(levels: tuple[int, ...]) -> list[ArraySpec]:
    """Every spec for factors of these levels that has at most MAX_RUNS, by rising size."""
    runs_by_ranks: dict[tuple[int, ...], int] = {(): 1}  # For the parts so far.
    for part_levels in sorted(set(levels)):
        highest_rank = min(levels.count(part_levels), _MAX_RANK)
        extended = {}
        for ranks, runs in runs_by_ranks.items():
            for rank in range(1, highest_rank + 1):
                if runs * part_levels**rank <= MAX_RUNS:
                    extended[(*ranks, rank)] = runs * part_levels**rank
        runs_by_ranks = extended
    specs = [ArraySpec(levels, ranks) for ranks in runs_by_ranks]
    return sorted(specs, key=lambda spec: spec.runs)


def has_array(candidates: Candidates) -> bool | None:
    """Whether any array has the strength, whatever the frequencies, or None if that is in doubt."""
    if candidates.strength > candidates.spec.factors:
        return False
    verdicts = [exists(family) for family in candidates.families]
    if False in verdicts:
        return False
    if None in verdicts:
        return None
    return True


def with_strength(candidates: Candidates, strength: int | Literal["max"]) -> Candidates:
    """The candidates at the strength to search at. It raises InputError if a search must fail.

    A strength that is asked for by number passes unless it is known to have no suitable array.
    """
    if _no_strength_fits(candidates):
        raise _frequencies_error(candidates)
    if strength == "max":
        return _at_highest_strength(candidates)
    return _at_strength(candidates, strength)


def _at_strength(candidates: Candidates, strength: int) -> Candidates:
    requested = replace(candidates, strength=strength)
    if has_array(requested) is False:
        highest, _ = _highest_known_strength(candidates)
        spec = candidates.spec
        raise InputError(
            f"strength = {strength}: no array of {spec.runs} runs and {spec.factors} "
            f"factors at these levels has it; use {highest}, more runs or fewer factors"
        )
    _check_reach(requested)
    if _any_array_fits(requested) is False:
        raise _frequencies_error(requested, f" and strength {strength}")
    return requested


def _at_highest_strength(candidates: Candidates) -> Candidates:
    """The candidates at the highest strength at which some array may fit the frequencies."""
    highest, is_proven = _highest_known_strength(candidates)
    if not is_proven:
        raise InputError(
            f'strength = "max": {highest} exists, and only a long search can tell whether '
            f"{highest + 1} does; give one of the two"
        )
    for strength in range(highest, 0, -1):
        at_strength = replace(candidates, strength=strength)
        _check_reach(at_strength)
        if _any_array_fits(at_strength) is not False:
            return at_strength
    raise _frequencies_error(candidates)


def _highest_known_strength(candidates: Candidates) -> tuple[int, bool]:
    """The highest strength that is known to exist, and whether the next is known not to."""
    strength = 1
    while True:
        next_exists = has_array(replace(candidates, strength=strength + 1))
        if not next_exists:
            return strength, next_exists is False
        strength += 1


def _check_reach(candidates: Candidates) -> None:
    """Raise InputError if the search is too large even to be laid out."""
    try:
        class_counts = sorted(survey.classes for survey in candidates.surveys)
    except TooHardError as error:
        raise InputError(
            f"a search of {candidates.spec.runs:,} runs and {candidates.spec.factors} factors at "
            f"strength {candidates.strength} "
            "is out of reach, since even a sample of it takes too long; use fewer runs or factors"
        ) from error
    if max(class_counts[:-1], default=0) > _MAX_LISTED_CLASSES:
        raise InputError(
            f"two of the levels have over {_MAX_LISTED_CLASSES:,} classes each, "
            "which is out of reach; use fewer factors"
        )
    if candidates.orders > MAX_ORDERS:
        raise InputError(
            f"the factors are not interchangeable, so each class has {candidates.orders:,} "
            f"orders, and the limit is {MAX_ORDERS:,}; "
            "use frequencies and a function that treat more factors alike"
        )
    if candidates.translates > MAX_TRANSLATES:
        raise InputError(
            f"cosets = true gives {candidates.translates:.3g} translates of each class, "
            f"and the limit is {MAX_TRANSLATES:.0e}"
        )


def _no_strength_fits(candidates: Candidates) -> bool:
    """Whether it is certain that no array of this size, of any strength, fits the frequencies."""
    if not candidates.frequencies:
        return False
    spec = candidates.spec
    if estimability.count_terms(len(candidates.frequencies)) > spec.runs:
        return True
    return estimability.attempt_fit(spec, np.array(candidates.frequencies)).any_fits is False


def _any_array_fits(candidates: Candidates) -> bool | None:
    """Whether some candidate fits the frequencies, or None if a short search does not tell."""
    if not candidates.frequencies:
        return True
    spec = candidates.spec
    if estimability.has_prime_levels(spec):  # A translate then fits if its array does.
        candidates = replace(candidates, cosets=False)
    values_per_test = estimability.values_per_test(spec, len(candidates.frequencies))
    test_cost = _NANOSECONDS_PER_VALUE * values_per_test
    tests = candidates.estimated_classes * candidates.orders * candidates.translates
    is_worth_finishing = tests * test_cost <= 3 * _PATIENCE
    cost = 0
    try:
        for chunk in candidates.chunks(patience=_PATIENCE):
            if len(chunk.arrays):
                return True
            cost += test_cost * max(candidates.orders, CHUNK_ARRAYS)
            if cost > _PATIENCE and not is_worth_finishing:
                return None
    except TooHardError:
        return None
    return False


def _frequencies_error(candidates: Candidates, and_strength: str = "") -> InputError:
    size = f"{candidates.spec.runs} runs{and_strength}"
    return InputError(f"frequencies: no array of {size} can fit them. {diagnosis(candidates)}")


def diagnosis(candidates: Candidates) -> str:
    """Sentences that say why no array fits the frequencies, and what would."""
    spec = candidates.spec
    frequencies = np.array(candidates.frequencies)
    example, lower_strength_fits = estimability.attempt_fit(spec, frequencies)
    if lower_strength_fits:  # Show what goes wrong in an array that has the strength.
        example = replace(candidates, frequencies=()).first() or example

    # An attempt that failed has a column of 0 for each factor that it did not get to.
    is_unassigned = example.columns[0] == 0
    testable = frequencies[~frequencies[:, is_unassigned].any(axis=1)]
    groups = estimability.confounded(example.points(0), testable)

    sentences = []
    if groups:
        phrases = [_describe_group(group) for group in groups[:_GROUPS_IN_MESSAGE]]
        sentences.append(f"The best attempt confounds {'; '.join(phrases)}.")
    if lower_strength_fits:
        sentences.append("One of a lower strength can: leave out strength.")
    else:
        sentences.append(_advise_run_size(spec, frequencies))
    return " ".join(sentences)


def _describe_group(group: list[list[int]]) -> str:
    """A group of confounded frequencies in words, such as "(1, 0) with the constant"."""
    names = [str(tuple(frequency)) if any(frequency) else "the constant" for frequency in group]
    if len(names) == 1:
        return f"{names[0]} with its negative"
    return " with ".join(names)


def _advise_run_size(spec: ArraySpec, frequencies: IntArray) -> str:
    """A sentence that gives the next run size that can fit the frequencies, if there is one."""
    # Even a full factorial confounds frequencies that are equal modulo the levels.
    signed = np.vstack([frequencies, -frequencies])
    residues = {tuple(frequency) for frequency in signed % spec.levels}
    if len(residues - {(0,) * spec.factors}) < 2 * len(frequencies):
        return "No run size works at these levels; use more than twice the highest order."

    verb = "works"
    for larger in specs_of(spec.levels):
        if larger.runs <= spec.runs or larger.runs < estimability.count_terms(len(frequencies)):
            continue
        any_fits = estimability.attempt_fit(larger, frequencies).any_fits
        if any_fits:
            return f"The smallest run size that {verb} is {larger.runs}."
        if any_fits is None:
            verb = "is known to work"
    return f"No run size up to {MAX_RUNS:,} is known to work; drop some frequencies."
