"""The terms that the runs can estimate, and what those are aliased with."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import FloatArray
from compexp_dist.regression.coding import Coding
from compexp_dist.regression.terms import Term, centred_basis, interactions, squares

BLOCKS, CURVATURE = "(blocks)", "(curvature)"  # A factor may have the bare word for its name.
_ROUNDING, _MIXTURE_ROUNDING = 1e-7, 1e-6
_MOST_CANDIDATES = 5000  # Of one order.
_LISTED_ORDER = 3  # Aliases are listed up to this order.


@dataclass(eq=False)
class Selection:
    """The blocks of columns of a model, by name, without the constant."""

    coding: Coding
    columns: dict[str, FloatArray] = field(default_factory=dict)
    terms: dict[str, Term] = field(default_factory=dict)  # Blocks and curvature have none.
    aliases: dict[str, list[str]] = field(default_factory=dict)
    left_out: list[Term] = field(default_factory=list)  # The lowest order that did not fit.

    @property
    def matrix(self) -> FloatArray:
        return np.hstack([np.ones((len(self.coding.levels), 1)), *self.columns.values()])

    def add_if_estimable(self, name: str, columns: FloatArray) -> bool:
        is_estimable = _has_full_rank(np.hstack([self.matrix, columns]))
        if is_estimable:
            self.columns[name] = columns
            self.aliases[name] = []
        return is_estimable

    def add_all(self, terms: Sequence[Term], least_spare_runs: int = 0) -> bool:
        """Add these terms, or none if they cannot be estimated together.

        One that is a mere alias of an earlier term is only listed under it.
        """
        columns, aliases = self._without_aliases(terms)
        matrix = np.hstack([self.matrix, *columns.values()])
        if len(matrix) - matrix.shape[1] < least_spare_runs or not _has_full_rank(matrix):
            return False
        self.columns |= columns
        self.terms |= {name: t for t in terms if (name := self.coding.name_of(t)) in columns}
        self.aliases = aliases
        return True

    def list_aliases(self, terms: Sequence[Term]) -> None:
        """List those of these terms that are aliases of one in the model."""
        _, aliases = self._without_aliases([t for t in terms if t not in self.terms.values()])
        self.aliases = {name: list(dict.fromkeys(aliases[name])) for name in self.columns}

    def _without_aliases(
        self, terms: Sequence[Term]
    ) -> tuple[dict[str, FloatArray], dict[str, list[str]]]:
        """The columns of the terms that are new, and the aliases of the model with those."""
        aliases = {name: list(others) for name, others in self.aliases.items()}
        bases = {name: centred_basis(block) for name, block in self.columns.items()}
        stacked, owners = _stacked(bases, len(self.coding.levels))
        new = {}
        for term in terms:
            name, columns = self.coding.name_of(term), self.coding.columns(term)
            basis = centred_basis(columns)
            if not basis.size:  # It is the same in every run.
                continue
            shares = np.bincount(owners, np.square(basis.T @ stacked).sum(axis=0), len(bases))
            is_within = shares > basis.shape[1] - _ROUNDING
            if is_within.any():
                aliases[list(bases)[is_within.argmax()]].append(name)
                continue
            new[name], bases[name], aliases[name] = columns, basis, []
            if stacked.shape[1] < len(stacked):  # With more, they cannot all be estimated.
                stacked, owners = _stacked(bases, len(stacked))
        return new, aliases

    def partial_aliasing(self, power: int) -> float:
        """The greatest correlation below 1 of a factor's power with a term that is `left_out`."""
        mains = [
            self.columns[name] for name, term in self.terms.items() if term == term[:1] * power
        ]
        others = [self.coding.columns(term) for term in self.left_out if len(term) == 2]
        if not (mains and others):
            return 0.0
        left, right = (np.hstack(list(map(centred_basis, side))) for side in (mains, others))
        correlations = np.abs(left.T @ right)
        return float(correlations[correlations < 1 - _ROUNDING].max(initial=0).round(12))


def _stacked(bases: dict[str, FloatArray], runs: int) -> tuple[FloatArray, list[int]]:
    """The bases side by side, and the position of each column's basis."""
    owners = [i for i, basis in enumerate(bases.values()) for _ in range(basis.shape[1])]
    return np.hstack([np.empty((runs, 0)), *bases.values()]), owners


def _has_full_rank(matrix: FloatArray) -> bool:
    runs, width = matrix.shape
    return bool(width <= runs and np.linalg.matrix_rank(matrix, _ROUNDING) == width)


def selected(coding: Coding, blocks: FloatArray | None, terms: Sequence[Term] | None) -> Selection:
    """The model of these terms, or by default of every order of terms that fits whole."""
    selection = Selection(coding)
    if blocks is not None:
        selection.add_if_estimable(BLOCKS, blocks)
    factors = len(coding.factors)
    wanted = interactions(factors, 1) if terms is None else terms
    if not selection.add_all(wanted):
        _refuse(selection, wanted, is_default=terms is None)
    has_powers = any(len(set(term)) < len(term) for term in wanted)
    if coding.is_centre.any() and not has_powers:
        is_clear = selection.add_if_estimable(CURVATURE, 1.0 * coding.is_centre[:, None])
        if not is_clear and BLOCKS in selection.aliases:
            selection.aliases[BLOCKS].append(CURVATURE)

    if terms is None:
        # Lenth's method can judge a saturated model only if each term has one contrast.
        has_wide_terms = any(one.basis().shape[1] > 1 for one in coding.factors)
        for higher in _higher_orders(coding):
            if not selection.add_all(higher, least_spare_runs=int(has_wide_terms)):
                selection.left_out = higher
                break
    else:
        selection.left_out = [term for term in interactions(factors, 2) if term not in terms]
    for order in range(1, _LISTED_ORDER + 1):
        if math.comb(factors, order) <= _MOST_CANDIDATES:
            selection.list_aliases(interactions(factors, order))
    return selection


def _higher_orders(coding: Coding) -> Iterator[list[Term]]:
    factors = len(coding.factors)
    is_surface = max(coding.degrees) > 1 and not coding.is_centre.any()
    if is_surface:
        yield squares(coding.degrees)
    for order in range(2, 3 if is_surface else factors + 1):
        if math.comb(factors, order) > _MOST_CANDIDATES:
            return
        yield interactions(factors, order)


def _refuse(selection: Selection, terms: Sequence[Term], is_default: bool) -> None:
    """Name the terms that depend on those before them."""
    coding = selection.coding
    dependent = [coding.name_of(term) for term in terms if not selection.add_all([term])]
    remedy = "choose the factors with --inputs" if is_default else "give a smaller model"
    mains = [one.numbers[one.levels] for one in coding.factors if one.numbers is not None]
    if len(mains) > 1 and np.ptp(sum(mains)) < _MIXTURE_ROUNDING * min(map(np.ptp, mains)):
        raise InputError(
            "the factors add up to a total, as in a mixture, so none has an effect of its own; "
            "use compexp fit --auto, with --factors for the job that has the mixture"
        )
    raise InputError(
        f"the {counted(len(coding.levels), 'run')} cannot tell {join_names(dependent)} from the "
        f"other terms; {remedy}, or add runs"
    )
