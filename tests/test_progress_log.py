import io
import logging
import re
import time

import pytest

import compexp_dist as cx
from compexp_dist import progress_log
from compexp_dist.compile_clock import compiling
from compexp_dist.progress_log import ProgressLog


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def impatient(monkeypatch, caplog):
    monkeypatch.setattr(progress_log, "_MIN_GAP_SECONDS", 0.02)
    monkeypatch.setattr(progress_log, "_TICK_SECONDS", 0.01)
    caplog.set_level(logging.INFO, "compexp")


def wait_until(is_so):
    deadline = time.monotonic() + 10
    while not is_so():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_short_work_shows_nothing(caplog):
    caplog.set_level(logging.INFO, "compexp")
    with ProgressLog("Fitting", 100) as note:
        note.count(1, 2, "steps")
    assert not caplog.messages


def test_one_long_step_counts_its_planned_time_down_and_tells_of_compiling(impatient, caplog):
    with ProgressLog("Fitting", 100):
        wait_until(
            lambda: any(re.fullmatch(r"Fitting: about \d+ s left", m) for m in caplog.messages)
        )
        with compiling():
            wait_until(lambda: "compiling kernels" in caplog.text)


def test_the_time_left_follows_from_the_pace(impatient, caplog):
    note = ProgressLog("Predicting")
    time.sleep(0.1)
    note.count(1, 1001, "points")
    assert re.fullmatch(
        r"Predicting: 1 of 1,001 points done, about [\d.]+ (s|min) left", caplog.messages[0]
    )


def test_a_terminal_gets_one_line_that_makes_way_for_a_warning(impatient, monkeypatch, caplog):
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    with ProgressLog("Fitting", 100):
        wait_until(lambda: "\rFitting: about" in terminal.getvalue())
        logging.getLogger("compexp").warning("mind")
        assert re.search(r"\r +\r", terminal.getvalue())
    assert terminal.getvalue().endswith("\r")
    assert "\n" not in terminal.getvalue()
    assert caplog.messages == ["mind"]


def test_the_python_functions_show_their_progress_in_a_terminal(impatient, monkeypatch):
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    design = cx.design(60, 3, seed=1)
    model = cx.Emulator().fit(design, design.unit.prod(axis=1))
    cx.sensitivity(model)
    cx.suggest(model, points=8, goal="minimize")
    for work in ("Designing", "Fitting", "Sampling", "Choosing"):
        assert re.search(rf"\r{work}: [^\r]*about [\d.]+ s left", terminal.getvalue())


def test_a_level_above_info_turns_the_line_off(impatient, monkeypatch, caplog):
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    caplog.set_level(logging.WARNING, "compexp")
    with ProgressLog("Fitting", 100):
        time.sleep(0.2)
    assert not terminal.getvalue()
