"""The points that a search chooses among.

Factors fall into *groups*, whose values can be chosen independently. A factor that no constraint
restricts is a group by itself, and all the others are one group together.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from compexp_dist.designs.region import Region
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category, Discrete
from compexp_dist.space.factors import Factor

_FINE_VALUES = 41
_MOST_COARSE_POINTS, _MOST_FINE_POINTS, _MOST_ON_BORDER, _MOST_NODES = 250, 10_000, 500, 1500
_WALKERS, _MOST_VERTICES, _SAMPLED = 600, 40, 40
_BISECTIONS = 30
_DIGITS = 12
_ROUNDING = 1e-9


class Group(NamedTuple):
    columns: list[int]
    points: FloatArray  # (candidate, column), in the unit cube.
    coarse: int  # So many of the first candidates are enough for all but the end of a search.
    # Points and their weights, by which to average over the region.
    nodes: FloatArray
    weights: FloatArray


def groups_of(space: Space, degrees: list[int], region: Region | None) -> list[Group]:
    """`degrees` has each factor's highest power in the model."""
    restricted = np.flatnonzero(region.restricted).tolist() if region else []
    groups = [
        _of_one_factor(k, factor, degrees[k])
        for k, factor in enumerate(space)
        if k not in restricted
    ]
    if region and restricted:
        groups.append(_of_restricted(space, restricted, region))
    return groups


def _values_of(factor: Factor, count: int) -> FloatArray:
    """All its values if they are no more than `count`, and else so many that span its range."""
    if isinstance(factor, Discrete) and (factor.levels <= count or isinstance(factor, Category)):
        return factor.place_at(np.arange(factor.levels))
    return np.unique(factor.snapped(np.linspace(0, 1, count)))


def _of_one_factor(column: int, factor: Factor, degree: int) -> Group:
    coarse = _values_of(factor, max(degree, 1) + 1)
    if len(coarse) <= degree:  # Its values are so uneven that some have fallen together.
        coarse = _values_of(factor, _FINE_VALUES)
    points = np.append(coarse, np.setdiff1d(_values_of(factor, _FINE_VALUES), coarse))
    if factor.levels:
        nodes = _values_of(factor, _MOST_NODES)
        weights = np.full(len(nodes), 1 / len(nodes))
    else:
        roots, doubled = np.polynomial.legendre.leggauss(degree + 1)
        nodes, weights = (roots + 1) / 2, doubled / 2
    return Group([column], points[:, None], len(coarse), nodes[:, None], weights)


def _of_restricted(space: Space, restricted: list[int], region: Region) -> Group:
    """A rough grid with the corners and edges that the constraints make, and then a fine one."""
    sample = region.places
    rough = [_grid(space, restricted, sample[0], _MOST_COARSE_POINTS), sample[:_SAMPLED]]
    if space.limits or space.mixture:
        rough.append(_corners_and_edges(space, restricted, sample[:_WALKERS]))
    coarse = np.unique(_allowed(space, region, np.vstack(rough))[:, restricted], axis=0)
    fine = _allowed(space, region, _grid(space, restricted, sample[0], _MOST_FINE_POINTS))
    points = np.vstack([np.random.default_rng(0).permutation(coarse), fine[:, restricted]])
    weights = np.full(len(sample), 1 / len(sample))
    return Group(restricted, points, len(coarse), sample[:, restricted], weights)


def _allowed(space: Space, region: Region, proposed: FloatArray) -> FloatArray:
    """The allowed points, and points on the border for the others that are nearest to it."""
    points = space.snapped(proposed)
    ranges = [k for k, factor in enumerate(space) if factor.is_range]
    points[:, ranges] = points[:, ranges].round(_DIGITS)
    is_allowed = region.allowed(points)
    allowed, outside = np.vstack([points[is_allowed], region.places[:1]]), points[~is_allowed]
    distances, partners = KDTree(allowed).query(outside)
    near = distances.round(_DIGITS).argsort(kind="stable")[:_MOST_ON_BORDER]
    return np.vstack([allowed, _on_border(space, region, allowed[partners[near]], outside[near])])


def _on_border(space: Space, region: Region, inside: FloatArray, outside: FloatArray) -> FloatArray:
    """The last allowed point on the way from each of `inside` to its partner."""
    for _ in range(_BISECTIONS if len(inside) else 0):
        middle = space.snapped((inside + outside) / 2)
        is_allowed = region.allowed(middle)[:, None]
        inside, outside = (
            np.where(is_allowed, middle, inside),
            np.where(is_allowed, outside, middle),
        )
    return inside


def _grid(space: Space, restricted: list[int], base: FloatArray, most: int) -> FloatArray:
    """A grid of the restricted factors, or a random part of it. The others are as in `base`."""
    fitting = [count for count in (41, 21, 11, 9, 5) if count ** len(restricted) <= most]
    axes = [_values_of(space.factors[k], max(fitting, default=3)) for k in restricted]
    if math.prod(map(len, axes)) <= most:
        values = np.array(list(itertools.product(*axes)))
    else:
        random = np.random.default_rng(0)
        values = np.column_stack([random.choice(axis, min(most, _MOST_NODES)) for axis in axes])
    points = np.tile(base, (len(values), 1))
    points[:, restricted] = values
    return points


def _corners_and_edges(space: Space, restricted: list[int], starts: FloatArray) -> FloatArray:
    """Vertices of the linear constraints, and the centres of their edges, faces and whole."""
    values = space.from_unit(starts)
    moving = [k for k in restricted if space.factors[k].is_range]
    if not moving:
        return starts
    low, high = (
        np.array([getattr(space.factors[k], end) for k in moving]) for end in ("low", "high")
    )
    # The walk is in coordinates that run from 0 to 1, and are linear in the user's units.
    rows = np.reshape(space.rows, (-1, len(space)))
    faces = np.vstack([rows[:, moving] * (high - low), np.eye(len(moving)), -np.eye(len(moving))])
    scaled = (values[:, moving] - low) / (high - low)
    slacks = np.hstack([space.limits - values @ rows.T, 1 - scaled, scaled])
    plane = np.isin(moving, space.parts) * (high - low)
    values[:, moving] = low + (high - low) * _walked(scaled, faces, slacks, plane).clip(0, 1)

    places, firsts = np.unique(
        space.to_unit(values).round(9)[:, restricted], axis=0, return_index=True
    )
    vertices = values[firsts]
    few = np.random.default_rng(0).permutation(vertices)[:_MOST_VERTICES]
    first, second = np.triu_indices(len(few), 1)
    is_on_face = np.abs(places[:, None, :] - [[0], [1]]).reshape(len(places), -1) < _ROUNDING
    centres = [vertices[on_face].mean(axis=0) for on_face in is_on_face.T if on_face.any()]
    midpoints = (few[first] + few[second]) / 2
    return space.to_unit(np.vstack([vertices, midpoints, *centres, vertices.mean(axis=0)]))


def _walked(
    points: FloatArray, faces: FloatArray, slacks: FloatArray, plane: FloatArray
) -> FloatArray:
    """Move each point to a vertex: at random until it meets a face, then within that, and so on.

    `slacks` are how far each point is from each face. It stays on any `plane` of a mixture.
    """
    count, size = points.shape
    free = np.eye(size) - np.outer(plane, plane) / (plane @ plane or 1)
    projections = np.tile(free, (count, 1, 1))
    random = np.random.default_rng(0)
    for _ in range(size - int(plane.any())):
        directions = np.einsum("pij,pj->pi", projections, random.normal(size=points.shape))
        rates = directions @ faces.T
        nears = rates > _ROUNDING * np.linalg.norm(faces, axis=1)
        lengths = np.divide(slacks.clip(0), rates, out=np.full_like(rates, np.inf), where=nears)
        step = lengths.min(axis=1, keepdims=True)
        points, slacks = points + step * directions, slacks - step * rates
        normals = np.einsum("pij,pj->pi", projections, faces[lengths.argmin(axis=1)])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        projections -= normals[:, :, None] * normals[:, None, :]
    return points
