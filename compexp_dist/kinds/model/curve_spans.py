"""The stretch of its axis that a curve is modelled on. No curve is extended to fill it."""

from dataclasses import replace

import numpy as np

from compexp_dist.blocks import counted, span_in_words
from compexp_dist.dataset import Dataset, Observations
from compexp_dist.errors import InputError, Warn

_MOST_TRIED_STARTS = 200
_SLIGHT_LOSS = 2  # Adaptive steps may leave so many coordinates to only some runs.


def on_common_spans(dataset: Dataset, warn: Warn) -> Dataset:
    """The runs with each curve cut to a stretch that most of them cover. The others lack it."""
    outputs = dict(dataset.outputs)
    for name, output in dataset.outputs.items():
        if output.along and output.is_known.any():
            outputs[name] = _on_common_span(dataset, name, warn)
    return replace(dataset, outputs=outputs)


def _on_common_span(dataset: Dataset, name: str, warn: Warn) -> Observations:
    output, origin = dataset.outputs[name], dataset.origin
    first, last = _best_span(output)
    cut = output.at_positions(slice(first, last + 1))
    is_whole = np.asarray(np.isfinite(cut.values).all(axis=1))
    if is_whole.sum() < 2 or first == last:
        raise InputError(f"{origin.source}: no two runs have {name} on one stretch of {cut.along}")

    stretch = f"{cut.along} = {span_in_words(cut.axis[0], cut.axis[-1])}"
    if len(output.axis) - len(cut.axis) > _SLIGHT_LOSS:
        warn(
            f"{origin.source}: {name} is modelled only for {stretch}, since too few runs cover "
            f"all of {span_in_words(output.axis[0], output.axis[-1])}"
        )
    short_rows = np.flatnonzero(output.is_known & ~is_whole)
    if len(short_rows):
        warn(
            f"{origin.locate(short_rows)}: {name} does not cover {stretch}, and is not extended, "
            f"so {counted(len(short_rows), 'run counts', 'runs count')} as lacking it"
        )
    return cut.only_in(is_whole)


def _best_span(output: Observations) -> tuple[int, int]:
    """The ends of the span with most positions times the root of its runs.

    The root favours the whole axis over a few runs that stopped early.
    """
    is_given = np.isfinite(output.values[output.is_known])
    starts = is_given.argmax(axis=1)
    ends = is_given.shape[1] - 1 - is_given[:, ::-1].argmax(axis=1)
    best, best_worth = (0, 0), 0.0
    for start in np.unique(
        np.quantile(starts, np.linspace(0, 1, _MOST_TRIED_STARTS), method="higher")
    ):
        latest_first = np.sort(ends[starts <= start])[::-1]
        worths = (latest_first - start) * np.sqrt(np.arange(len(latest_first)))
        if worths.max() > best_worth:
            best, best_worth = (int(start), int(latest_first[worths.argmax()])), worths.max()
    return best
