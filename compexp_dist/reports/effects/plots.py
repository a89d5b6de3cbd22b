"""The half-normal plot, and the plots of main effects, interactions and residuals."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, ndtri

from compexp_dist.blocks import cell_text
from compexp_dist.charts import GREY, Axis, Chart, Dots, Label, Line, Mark, Panel, Rule
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray
from compexp_dist.regression.analysis import Analysis
from compexp_dist.regression.coding import CodedFactor
from compexp_dist.reports.effects import ranked

_MOST_PANELS, _MOST_INTERACTIONS, _MOST_LABELS, _MOST_LINES, _MOST_TICKS = 12, 6, 10, 8, 8
_ACTIVE_SERIES = 1


def charts(analysis: Analysis, result: Json) -> Iterator[Chart]:
    response = "signal to noise (dB)" if result["signal_to_noise"] else result["response"]
    if result["effects"]:
        yield _half_normal(analysis, result)
    terms = [analysis.terms[name] for name in ranked(result)]
    if mains := [term for term in terms if len(term) == 1][:_MOST_PANELS]:
        yield _main_effects(analysis, sorted(mains), response)
    pairs = [term for term in terms if len(term) == len(set(term)) == 2]
    active = [pair for pair in pairs if result["effects"][analysis.coding.name_of(pair)]["active"]]
    if active:
        panels = [_interaction(analysis, pair, response) for pair in active[:_MOST_INTERACTIONS]]
        caption = "The active ones. Without an interaction, the lines would be parallel."
        yield Chart("interactions", "Interactions", caption, panels, columns=3, role="finding")
    fit = analysis.fit
    if fit.residual.total:
        marks: list[Mark] = [Rule(0, False, series=GREY)]
        marks.append(Dots(fit.responses - fit.residuals, fit.residuals))
        panel = Panel(marks, Axis(f"fitted {response}"), Axis("residual"))
        yield Chart("residuals", "Residuals", "They should show no pattern.", [panel])


def _half_normal(analysis: Analysis, result: Json) -> Chart:
    """Each term's size is on the scale of one run, so that all that are noise share one line."""
    names = list(result["effects"])
    squares = [analysis.fit.squares(name) for name in names]
    sizes = np.sqrt([one.mean for one in squares])
    noise = result["noise"]
    if noise and noise["sd"]:  # A wider term gets the size of one contrast that is as unlikely.
        for i, one in enumerate(squares):
            chance = chdtrc(one.freedom, one.total / noise["sd"] ** 2)
            if one.freedom > 1:
                sizes[i] = -noise["sd"] * ndtri(chance / 2) if chance else one.total**0.5
    order = sizes.argsort(kind="stable")
    quantiles = np.empty(len(names))
    quantiles[order] = ndtri(0.5 + (np.arange(len(names)) + 0.5) / (2 * len(names)))

    is_active = np.array([bool(result["effects"][name]["active"]) for name in names])
    marks: list[Mark] = [Dots(sizes[~is_active], quantiles[~is_active])]
    if is_active.any():
        marks.append(Dots(sizes[is_active], quantiles[is_active], "active", _ACTIVE_SERIES))
    if noise and noise["sd"]:
        top = quantiles.max()
        marks.append(Line([0, top * noise["sd"]], [0, top], "noise alone", GREY, dashed=True))
    labelled = [i for i in order[::-1] if is_active[i] or not noise][:_MOST_LABELS]
    marks += [Label(sizes[i], quantiles[i], names[i]) for i in labelled]
    x_axis = Axis("standardised effect", limits=(0, 1.15 * sizes.max() or 1))
    caption = "Effects that are mere noise lie near a line through 0. Real ones lie to its right."
    panel = Panel(marks, x_axis, Axis("half-normal quantile"))
    return Chart("half-normal", "Half-normal plot", caption, [panel], role="answer")


def _positions(factor: CodedFactor) -> FloatArray:
    return factor.basis()[:, 0] if factor.has_powers else np.linspace(-1, 1, len(factor.labels))


def _axis(factor: CodedFactor) -> Axis:
    ticks = list(zip(_positions(factor).tolist(), map(cell_text, factor.labels), strict=True))
    if len(ticks) > _MOST_TICKS:
        ticks = [ticks[0], ticks[-1]]
    return Axis(factor.name, limits=(-1.25, 1.25), ticks=dict(ticks))


def _main_effects(analysis: Analysis, terms: list[tuple[int, ...]], response: str) -> Chart:
    means = [analysis.means(term) for term in terms]
    low, high = min(map(np.min, means)), max(map(np.max, means))
    margin = 0.08 * (high - low) or 1.0
    y_axis = Axis(response, limits=(low - margin, high + margin))
    panels = []
    for (k,), values in zip(terms, means, strict=True):
        factor = analysis.coding.factors[k]
        panels.append(Panel([Dots(_positions(factor), values, joined=True)], _axis(factor), y_axis))
    caption = "The fitted mean at each value of a factor. All panels have one scale."
    return Chart("main-effects", "Main effects", caption, panels, columns=3, role="finding")


def _interaction(analysis: Analysis, pair: tuple[int, ...], response: str) -> Panel:
    along, across = (analysis.coding.factors[k] for k in pair)
    means, positions = analysis.means(pair), _positions(along)
    count = len(across.labels)
    levels = range(count) if count <= _MOST_LINES else (0, count - 1)
    if analysis.coding.is_centre.any():  # No run has one of the two at its middle alone.
        levels = (0, count - 1)
        means, positions = means[[0, -1]], positions[[0, -1]]
    marks: list[Mark] = []
    for series, level in enumerate(levels):
        name = f"{across.name} = {cell_text(across.labels[level])}"
        marks.append(Dots(positions, means[:, level], name, series, joined=True))
    return Panel(marks, _axis(along), Axis(response), f"at each {across.name}")
