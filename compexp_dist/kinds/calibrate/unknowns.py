"""Which factors are unknown, and what is believed of them before the measurements."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from compexp_dist.calibration.prior import NormalScores, Prior
from compexp_dist.dataset.joint import JointDistribution
from compexp_dist.errors import InputError, join_names, suggestion
from compexp_dist.kinds.calibrate.settings import CalibrateSettings
from compexp_dist.kinds.model.description import Description
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.factors import CorrelationKeys, FactorKeys, space_of, with_correlations
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.space.factors import Factor
from compexp_dist.space.mixture import Mixture
from compexp_dist.tables.categories import fixed_value
from compexp_dist.tables.table import Table

_MOST_SCORE_IN_A_RANGE = 2.5


def fixed_values(
    settings: CalibrateSettings, description: Description, table: Table
) -> dict[str, float]:
    """The value of each factor that the job fixes, or that the runs' own job now holds."""
    factors = {factor.name: factor for factor in description.space}
    _check_names("fix", settings.fix, list(factors))
    if twice := list(filter(table.has, settings.fix)):
        raise InputError(
            f"{twice[0]} is fixed, and has a column in {table.source} too; leave one out"
        )
    held = description.scope.held if description.scope else {}
    varied = {*(settings.unknowns or ()), *settings.factors}
    labels = {
        name: value
        for name, value in held.items()
        if name in factors and name not in varied and not table.has(name)
    }
    labels |= settings.fix
    return {name: fixed_value(factors[name], label) for name, label in labels.items()}


def unknown_names(
    settings: CalibrateSettings, space: Space, table: Table, fixed: Mapping[str, float]
) -> list[str]:
    free = [name for name in space.names if name not in fixed and not table.has(name)]
    unknowns = list(dict.fromkeys(settings.unknowns or free))
    _check_names("unknowns", unknowns, space.names)
    if known := [name for name in unknowns if name not in free]:
        where = "fix has it" if known[0] in fixed else f"{table.source} has a column for it"
        raise InputError(f"unknowns: {known[0]} is known, since {where}; leave one out")
    if neither := [name for name in free if name not in unknowns]:
        raise InputError(
            f"{join_names(neither)} is neither unknown nor set; add it to unknowns, give it a "
            f"column in {table.source}, or give its value in fix"
        )
    if not unknowns:
        raise InputError(f"every factor is set in {table.source}, so none is unknown")
    _check_names("factors", settings.factors, unknowns, "unknown")
    return unknowns


def _check_names(
    key: str, names: Iterable[str], known: Sequence[str], noun: str = "factor of the model"
) -> None:
    if strangers := [name for name in names if name not in known]:
        raise InputError(f"{key}: {strangers[0]} is no {noun}; {suggestion(strangers[0], known)}")


def prior_space(
    description: Description, unknowns: Sequence[str], keys: Mapping[str, FactorKeys]
) -> Space:
    """Each unknown as the job has it, or else the runs' study, or else the model."""
    space = description.space
    modelled = {factor.name: factor for factor in space}
    priors = modelled | dict(description.joint.distributions)
    for factor in space_of(dict(keys)) if keys else ():
        _check_alike(factor, modelled[factor.name])
        priors[factor.name] = replace(factor, unit=factor.unit or modelled[factor.name].unit)

    factors = tuple(priors[name] for name in unknowns)
    mixture = space.mixture
    if mixture is None or not set(mixture.names) & set(unknowns):
        return Space(factors)
    if not set(mixture.names) <= set(unknowns):
        raise InputError(
            f"{join_names(mixture.names)} are a mixture, so all or none must be unknown"
        )
    return Space(factors, mixture=Mixture.of(factors, mixture.names, mixture.total))


def _check_alike(prior: Factor, modelled: Factor) -> None:
    labels = [set(one.labels) if isinstance(one, Category) else None for one in (prior, modelled)]
    if labels[0] is None and labels[1] is None:
        if modelled.log and prior.low <= 0 and prior.is_bounded:
            raise InputError(f"factors.{prior.name}: it has a log scale, so it must be above 0")
    elif labels[0] is None or labels[1] is None or not labels[0] <= labels[1]:
        raise InputError(f"factors.{prior.name} has values that the model does not know")


def prior_of(
    description: Description,
    unknowns: Space,
    correlations: Sequence[CorrelationKeys] | None,
    settings: FloatArray,
) -> Prior:
    """The job's `correlations` replace the model's. A known factor that has one value in all the
    `settings` tells of the unknowns that it is correlated with."""
    space = description.space
    if correlations is not None:
        space = with_correlations(space, correlations)
    if not space.copula:
        return Prior(unknowns, description.constrained_space)
    known_scores = {
        space.names[k]: _score_of(description.joint, k, settings[0, k])
        for k in space.coupled
        if space.names[k] not in unknowns.names and not np.ptp(settings[:, k])
    }
    scores = NormalScores(*space.copula.given(unknowns.names, known_scores))
    return Prior(unknowns, description.constrained_space, scores)


def _score_of(joint: JointDistribution, column: int, coordinate: float) -> float:
    """The end of a range has an infinite score, which would put the others at their very ends."""
    score = joint.scores_of(column, np.array(coordinate))
    if joint.marginal(joint.space.factors[column]).is_bounded:
        score = score.clip(-_MOST_SCORE_IN_A_RANGE, _MOST_SCORE_IN_A_RANGE)
    return float(score)
