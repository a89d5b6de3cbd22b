"""The keys of an `eise` job."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from compexp_dist.criteria.catalogue import DEFAULT_THETA
from compexp_dist.designs.orthogonal.sampling import SAMPLINGS
from compexp_dist.settings.arrays import Levels, Strength
from compexp_dist.settings.design_sources import StoreKeys
from compexp_dist.settings.factors import Correlations, Factors, MixtureKeys
from compexp_dist.settings.functions import Function
from compexp_dist.settings.general_arrays import ArrayFamily, ArrayName
from compexp_dist.settings.schema import Count, Eta2, Settings, Thetas, Whole, one_of, sentence
from compexp_dist.settings.tables import FileKeys
from compexp_dist.settings.trends import TrendKeys

# The key that marks each form of an entry of `designs`, and the other keys that go with it.
_FORMS = {
    "generator": {"levels", "shift"},
    "runs": {"levels", "strength", "family"},
    "array": {"levels"},
    "file": {"delimiter", "decimal", "sheet"},
    "store": {"case", "keep"},
}
_GeneratorRow = Annotated[list[Whole], Field(min_length=1)]


class DesignKeys(FileKeys, StoreKeys):
    """An entry of `designs`: one array, all the arrays of a size, a file, or a store's best."""

    name: str | None = None
    levels: Levels | None = None
    generator: Annotated[list[_GeneratorRow], Field(min_length=1)] | None = None
    shift: list[Whole] | None = None
    runs: Count | None = None
    strength: Strength | None = None
    family: ArrayFamily | None = None
    array: ArrayName | None = None

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        keys = self.model_fields_set - {"name"}
        forms = keys & _FORMS.keys()
        if len(forms) != 1:
            raise sentence(f"give exactly one of {', '.join(_FORMS)}")
        (form,) = forms
        stray_keys = sorted(keys - {form} - _FORMS[form])
        if stray_keys:
            raise sentence(f"{stray_keys[0]} does not go with {form}; leave it out")
        if form in ("generator", "runs") and self.levels is None:
            raise sentence(f"{form} needs levels; add it")
        return self


class EiseSettings(Settings, TrendKeys):
    function: Function
    symmetric: bool | None = None
    factors: Factors | None = None
    mixture: MixtureKeys | None = None
    correlations: Correlations | None = None
    theta: Thetas = Field([DEFAULT_THETA])
    eta2: Eta2 | None = None
    grid: Annotated[Whole, Field(ge=2)] = 10
    designs: Annotated[list[DesignKeys], Field(min_length=1)]
    sampling: Annotated[str, one_of(SAMPLINGS)] = "corner"
    relabel: bool = False
    recentre: bool = False

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        self.check_frequencies()
        if self.recentre and self.sampling not in ("random", "latin"):
            raise sentence('recentre needs sampling = "random" or "latin"; set it, or leave it out')
        return self
