"""From an experiment to its effects, and to which of them are active."""

import itertools
from collections import Counter
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray
from compexp_dist.regression import surface
from compexp_dist.regression.coding import Coding
from compexp_dist.regression.experiment import Experiment
from compexp_dist.regression.least_squares import Fit, Squares
from compexp_dist.regression.noise import noise_of
from compexp_dist.regression.selection import BLOCKS, CURVATURE, selected
from compexp_dist.regression.terms import Model, Term, products, terms_of

_MOST_MEANS = 25  # Along one factor.
_NOTABLE_CORRELATION = 0.15
_FEW_DEGREES_OF_FREEDOM = 2


class Analysis:
    def __init__(self, experiment: Experiment, model: Model | None, confidence: float) -> None:
        self._confidence, self._is_default = confidence, model is None
        self.coding, terms = _coding_and_terms(experiment.coding, model)
        self._selection = selected(self.coding, experiment.block_columns, terms)
        self._terms = self._selection.terms
        self._lost_terms = [term for term in terms or () if term not in self._terms.values()]
        self.fit = Fit(self._selection.columns, experiment.responses)
        self._pure_error = self.fit.pure_error(experiment.cells)
        self._noise = noise_of(self.fit, list(self._terms), bool(self._pure_error.freedom))

    def summary(self) -> Json:
        effects = {name: self._effect(name, term) for name, term in self._terms.items()}
        columns, noise = self._selection.columns, self._noise
        summary: Json = {
            "runs": len(self.fit.responses),
            "mean": float(self.fit.responses.mean()),
            "levels": {factor.name: factor.labels for factor in self.coding.factors},
            "confidence": self._confidence,
            "noise": None,
            "effects": effects,
            "curvature": self._effect(CURVATURE, ()) if CURVATURE in columns else None,
            "confounded_with_blocks": self._selection.aliases.get(BLOCKS, []),
            "anova": self._anova(),
            **self._surface(),
        }
        if noise:
            summary["noise"] = {"method": noise.method, "sd": noise.sd, "df": noise.squares.freedom}
        return summary

    def _effect(self, name: str, term: Term) -> Json:
        """A term of one contrast has an effect with an interval, and a wider one only a test."""
        squares, noise = self.fit.squares(name), self._noise
        entry: Json = {"effect": None, "standard_error": None, "ci": None, "p": None}
        means = self.means(term) if len(term) == 1 else None
        if squares.freedom == 1:
            # An odd power runs from -1 to 1. A square, like the mark of a centre point, from 0.
            span = 2 if any(power % 2 for power in Counter(term).values()) else 1
            effect = entry["effect"] = span * self.fit.coefficients(name).item()
            if noise:
                error = span * noise.sd * self.fit.unit_covariance(name).item() ** 0.5
                margin = error * noise.quantile(self._confidence)
                entry |= {"standard_error": error, "ci": [effect - margin, effect + margin]}
        elif means is not None:
            entry["effect"] = float(np.ptp(means))

        if noise and noise.sd:
            entry["p"] = squares.against(noise.squares)["p"]
            entry["active"] = entry["p"] < 1 - self._confidence
        else:
            entry["active"] = squares.total > 0 if noise else None
        entry["aliases"] = self._selection.aliases[name]
        if means is not None and len(means) <= _MOST_MEANS:
            entry["means"] = means.tolist()
        return entry

    def means(self, positions: Term) -> FloatArray:
        """The fit at all values of these factors, with an axis for each.

        Any other factor that has powers is at its middle, and the rest are averaged over.
        """
        factors = self.coding.factors
        shape = [len(factors[k].labels) for k in positions]
        levels = dict(zip(positions, np.indices(shape).reshape(len(shape), -1), strict=True))
        means = np.full(np.prod(shape), self.fit.constant)
        for name, term in self._terms.items():
            if set(term) <= set(positions):
                bases = (factors[k].basis(power)[levels[k]] for k, power in Counter(term).items())
                means += products(bases) @ self.fit.coefficients(name)
        if CURVATURE in self._selection.columns:
            are_middle = [levels[k] == 1 for k in positions if len(factors[k].labels) == 3]
            if are_middle:
                means += np.any(are_middle, axis=0) * self.fit.coefficients(CURVATURE)
        return means.reshape(shape)

    @property
    def terms(self) -> dict[str, Term]:
        return dict(self._terms)

    def _anova(self) -> list[Json]:
        fit, pure = self.fit, self._pure_error
        error = self._noise.squares if self._noise and self._noise.method == "residual" else None
        rows = [(name, fit.squares(name).against(error)) for name in self._selection.columns]
        if fit.residual.freedom:
            rows.append(("residual", fit.residual.against(None)))
        if lack := self._lack_of_fit:
            rows += [("lack of fit", lack.against(pure)), ("pure error", pure.against(None))]
        rows.append(("total", fit.total.against(None)))
        return [{"source": source} | row for source, row in rows]

    @cached_property
    def _lack_of_fit(self) -> Squares | None:
        residual, pure = self.fit.residual, self._pure_error
        if not 0 < pure.freedom < residual.freedom:
            return None
        return Squares(max(residual.total - pure.total, 0.0), residual.freedom - pure.freedom)

    def _surface(self) -> Json:
        is_curved = any(len(set(term)) < len(term) for term in self._terms.values())
        are_numbers = all(factor.has_powers for factor in self.coding.factors)
        if not (is_curved and are_numbers) or self._lost_terms:
            return {"equation": None, "stationary_point": None}
        coded = {term: self.fit.coefficients(name).item() for name, term in self._terms.items()}
        coded[()] = self.fit.constant
        is_whole = not (self._is_default and self._selection.left_out)
        return {
            "equation": surface.equation(self.coding, coded),
            "stationary_point": surface.stationary_point(self.coding, coded) if is_whole else None,
        }

    def warnings(self) -> Iterator[str]:
        selection, noise = self._selection, self._noise
        for name, aliases in selection.aliases.items():
            is_estimated = name == BLOCKS or len(self._terms.get(name, ())) == 1
            if is_estimated and (twins := [one for one in aliases if one in self.coding.names]):
                yield f"the runs cannot tell {join_names(twins)} from {name}, which gets the effect"
        if lost := [self.coding.name_of(term) for term in self._lost_terms if len(term) > 1]:
            yield f"the runs cannot tell {join_names(lost)} from the terms that they are aliases of"
        if logs := [one.name for one in self.coding.factors if one.is_log and one.has_powers]:
            yield (
                f"the fit is in the logarithm of {join_names(logs)}; "
                "for a linear scale, give --range NAME=LOW:HIGH"
            )
        if self._is_default and any(len(term) == 2 for term in selection.left_out):
            is_square = any(term[0] == term[-1] for term in selection.left_out)
            yield (
                f"the runs are too few for all the {'squares' if is_square else 'interactions'}, "
                "so none is fitted; if you expect some, name them in --model, or try quadratic"
            )
        for power, noun in ((1, "main effects"), (2, "squares")):
            if (correlation := selection.partial_aliasing(power)) > _NOTABLE_CORRELATION:
                yield (
                    f"{noun} are partly aliased with interactions that are not fitted, by "
                    f"correlations of up to {correlation:.2f}, so a large one would bias them"
                )
        if noise is None:
            yield (
                "no run is left to estimate the error, so no effect is tested; "
                "repeat some runs, or leave the least effects out with --model"
            )
        elif noise.sd and noise.squares.freedom < _FEW_DEGREES_OF_FREEDOM:
            yield "the error is known very roughly, so an effect that matters may not be active"
        if lack := self._lack_of_fit:
            p = lack.against(self._pure_error)["p"]
            if p is not None and p < 1 - self._confidence:
                yield f"the model misses the runs by more than replicates differ (p = {p:.2g})"


def _coding_and_terms(coding: Coding, model: Model | None) -> tuple[Coding, list[Term] | None]:
    """Numbers have powers if the model asks for any, or if the runs are no array."""
    with_powers = coding.with_powers()
    terms = None if model is None else terms_of(model, coding.names, with_powers.degrees)
    repeated = (a == b for term in terms or () for a, b in itertools.pairwise(term))
    if any(repeated) or coding.is_centre.any() or not coding.is_array:
        return with_powers, terms
    return coding, terms
