"""What a notebook shows of a result, and its plots. Both are parts of the result's page."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import yaml

from compexp_dist.blocks import Caution
from compexp_dist.charts import Chart
from compexp_dist.errors import CompexpError, InputError, suggestion
from compexp_dist.json_values import Json
from compexp_dist.keywords import naming_keywords, with_keywords
from compexp_dist.reports.contents import Contents, Part

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CHARTS_IN_A_VIEW = 3


class Viewed:
    """An object that has a view in a notebook, and `plot`."""

    def _contents(self) -> Contents:
        raise NotImplementedError

    @naming_keywords
    def plot(self, name: str | None = None, *, response: str | None = None) -> "Figure":
        """Draw the plot that answers the question, or another of its page.

        Parameters
        ----------
        name
            The name that the plot has as a file of `figures`, such as "leave-one-out".
        response
            The output that it is about, of several. By default the first.

        Returns
        -------
        matplotlib.figure.Figure
            Jupyter shows it, and its `savefig` writes it to a file.
        """
        from compexp_dist.reports.plots import figure_of  # Matplotlib is slow to load.

        charts = _charts_by_name(self._contents(), response)
        if not charts:
            raise InputError("this result has nothing to plot")
        if name is not None and name not in charts:
            raise InputError(f"there is no plot {name}; {suggestion(name, charts)}")
        return figure_of(charts[name or next(iter(charts))])

    def _repr_html_(self) -> str | None:
        """The start of its page. With None, as before a fit, a notebook shows the plain text."""
        from compexp_dist.reports.page import fragment

        try:
            contents = self._contents()
        except CompexpError:
            return None
        parts: list[Part] = [contents.answer]
        charts = 0
        for part in contents.findings():
            if not isinstance(part, Chart):
                parts.append(_for_python(part))
            elif part.role == "answer" and charts < _MOST_CHARTS_IN_A_VIEW:
                parts.append(part)
                charts += 1
        return fragment(parts)


def _for_python(part: Part) -> Part:
    if isinstance(part, Caution):
        return Caution(with_keywords(part.text))
    return with_keywords(part) if isinstance(part, str) else part


def _charts_by_name(contents: Contents, response: str | None) -> dict[str, Chart]:
    if response is None:
        charts = [part for part in contents.overview if isinstance(part, Chart)]
        charts += [chart for section in contents.sections[:1] for chart in section.charts]
        return {chart.name: chart for chart in charts}
    by_response: dict[str, dict[str, Chart]] = {}
    for section in contents.sections:
        for chart in section.charts:
            if its_response := chart.response or section.response:
                by_response.setdefault(its_response, {}).setdefault(chart.name, chart)
    if response not in by_response:
        remedy = suggestion(response, by_response) if by_response else "leave out --response"
        raise InputError(f"there are no plots of {response} alone; {remedy}")
    return by_response[response]


class ResultDict(Viewed, dict[str, Any]):
    """A dict of results, which also has a view and `plot`. Its copies and pickles have neither."""

    _make_contents: Callable[[], Contents] | None = None

    @classmethod
    def of(cls, result: Json, contents: Callable[[], Contents]) -> Self:
        """`contents` is called only when the view or a plot is wanted."""
        viewed = cls(result)
        viewed._make_contents = contents
        return viewed

    def _contents(self) -> Contents:
        if self._make_contents is None:
            raise InputError("a copy of a result has no plots; plot the result itself")
        return self._make_contents()

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


# PyYAML goes by the exact type of what it writes.
for _dumper in (yaml.SafeDumper, yaml.Dumper):
    yaml.add_representer(ResultDict, yaml.SafeDumper.represent_dict, _dumper)
