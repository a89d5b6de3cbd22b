"""The normal density of residuals, with every shared error integrated out.

Its cost is linear in the measurements, by Woodbury's identity at three levels: the error of each
group, the sources of each setting, and what all the settings have in common.
"""

from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import FloatArray


class Coupling(NamedTuple):
    """A source at each setting is `common` @ shared normals, plus a normal of its own."""

    common: FloatArray  # (setting, shared normal)
    own_sds: FloatArray  # (setting,)


class Errors(NamedTuple):
    """The parts of the residuals' covariance."""

    precisions: FloatArray  # Of the noise, as (draw, setting, group, member). The padding has 0.
    group_variances: FloatArray  # (draw, setting, group)
    loadings: FloatArray  # Of each setting's sources, as (draw, setting, group, source).
    coupling: Coupling
    discrepancy: FloatArray  # Of normals that all settings share, as (draw, setting, group, term).


class Density(NamedTuple):
    """Each draw's r' C^-1 r and ln |C|, where r has the covariance C."""

    misfit: FloatArray
    log_determinant: FloatArray

    @property
    def log_density(self) -> FloatArray:
        return -(self.misfit + self.log_determinant) / 2


def density(residuals: FloatArray, errors: Errors) -> Density:
    precisions, sources = errors.precisions, errors.loadings.shape[-1]
    log_determinant = -np.log(np.where(precisions, precisions, 1)).sum(axis=(1, 2, 3))

    # A group becomes its weighted mean, and the scatter about that is the noise's alone.
    totals = precisions.sum(axis=3)
    means = (precisions * residuals).sum(axis=3) / np.where(totals, totals, 1)
    misfit = (precisions * np.square(residuals - means[..., None])).sum(axis=(1, 2, 3))
    inflations = 1 + totals * errors.group_variances
    log_determinant += np.log(inflations).sum(axis=(1, 2))

    columns = np.concatenate([errors.loadings, errors.discrepancy, means[..., None]], axis=3)
    columns *= np.sqrt(totals / inflations)[..., None]
    grams = columns.swapaxes(2, 3) @ columns

    # Integrating out a setting's own normals leaves a Gram matrix of the same columns.
    with_own = grams[:, :, :sources] * errors.coupling.own_sds[:, None, None]
    inner = np.eye(sources) + with_own[..., :sources] * errors.coupling.own_sds[:, None, None]
    if not errors.coupling.common.size and not errors.discrepancy.size:
        return _with_normals(inner, with_own[..., -1], grams[..., -1, -1], misfit, log_determinant)
    log_determinant += np.linalg.slogdet(inner)[1].sum(axis=1)
    grams -= with_own.swapaxes(2, 3) @ np.linalg.solve(inner, with_own)

    gram = _of_shared_normals(grams, errors.coupling.common, sources)[:, None]
    inner = np.eye(gram.shape[-1] - 1) + gram[..., :-1, :-1]
    return _with_normals(inner, gram[..., :-1, -1], gram[..., -1, -1], misfit, log_determinant)


def _with_normals(
    inner: FloatArray,
    with_residuals: FloatArray,
    squares: FloatArray,
    misfit: FloatArray,
    log_determinant: FloatArray,
) -> Density:
    """Integrate out the last normals, which are independent along the second axis."""
    explained = with_residuals * np.linalg.solve(inner, with_residuals[..., None])[..., 0]
    misfit = misfit + (squares - explained.sum(axis=2)).clip(0).sum(axis=1)
    return Density(misfit, log_determinant + np.linalg.slogdet(inner)[1].sum(axis=1))


def _of_shared_normals(grams: FloatArray, common: FloatArray, sources: int) -> FloatArray:
    """One Gram matrix for all settings: of the sources' shared normals, and then of the rest."""
    draws, size = len(grams), common.shape[1] * sources
    pairs = common[:, :, None] * common[:, None, :]
    among = np.tensordot(grams[..., :sources, :sources], pairs, (1, 0))
    among = among.transpose(0, 1, 3, 2, 4).reshape(draws, size, size)
    across = np.tensordot(grams[..., :sources, sources:], common, (1, 0))
    across = across.swapaxes(2, 3).reshape(draws, size, grams.shape[-1] - sources)
    rest = grams[..., sources:, sources:].sum(axis=1)
    return np.block([[among, across], [across.swapaxes(1, 2), rest]])
