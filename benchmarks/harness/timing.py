"""Timers for work in this process, and the alternation of rivals."""

import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from compexp_dist.compile_clock import seconds_compiling

T = TypeVar("T")


class Samples(np.ndarray):
    """A measurement from each round. It prints as its median, and divides round by round."""

    def __format__(self, spec: str) -> str:
        return format(np.median(np.asarray(self)), spec)


def side_by_side(*measures: Callable[[], float], rounds: int = 3) -> list[Samples]:
    """Call each measure in turn, round after round, so that all of them meet the same noise."""
    by_round = []
    for _ in range(rounds):
        by_round.append([measure() for measure in measures])
    return list(np.array(by_round).T.view(Samples))


def cpu_seconds(action: Callable[[], object]) -> float:
    start = time.process_time()
    action()
    return time.process_time() - start


def wall_seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def timed(action: Callable[[], T]) -> tuple[float, T]:
    """The CPU seconds of an action, and what it returned."""
    start = time.process_time()
    answer = action()
    return time.process_time() - start, answer


def warm_cpu_seconds(action: Callable[[], object]) -> float:
    """The CPU seconds of an action, which is run again if it had to compile or load a kernel."""
    compiling_before = seconds_compiling()
    seconds = cpu_seconds(action)
    if seconds_compiling() == compiling_before:
        return seconds
    return cpu_seconds(action)
