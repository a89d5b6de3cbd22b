"""What the program reads is what the store records."""

import logging
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import compexp_dist as cx
from compexp_dist.simulators.execution.templates import Template, filled
from compexp_dist.space.factors import Factor

POINT = {"load": 0.1 + 0.2, "n": 7, "alloy": "steel", "on": True}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{load} {load:.2e} {n:03d} {alloy}", "0.30000000000000004 3.00e-01 007 steel"),
        (
            "a { {load} } {{n}} {} {other} {load :x} ${n}",
            "a { 0.30000000000000004 } {7} {} {other} {load :x} $7",
        ),
        ("{on} {n: 1} {n.x} {nn}", "true {n: 1} {n.x} {nn}"),
        ("{n!} ${n!} ${n!:-3} {other!}", "{n} ${n} ${n:-3} {other!}"),
        ("n={n}; echo ${n} ${n:-3} ${n:d}", "n=7; echo ${n} ${n:-3} $7"),
        ("# n=1\necho with n={n} ${n}", "# n=1\necho with n=7 $7"),
        ("for n in 1 {n}; do echo ${n}; done", "for n in 1 7; do echo ${n}; done"),
    ],
)
def test_only_braces_around_a_factor_are_filled_in(text, expected):
    assert filled(text, POINT) == expected


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_a_template_is_filled_in_and_written_in_its_own_encoding(encoding):
    template = Template.of("deck", "L = {länge}\r\nM = {alloy} °\r".encode(encoding))
    content = template.content_at({"länge": 0.5, "alloy": "Stähl"})
    assert content == "L = 0.5\r\nM = Stähl °\r".encode(encoding)


def echoing(deck, factor, **keys):
    """A job whose output is the first 20 characters of its deck, as CalculiX would read them."""
    Path("deck.in").write_bytes(deck if isinstance(deck, bytes) else deck.encode())
    return {
        "kind": "simulate",
        "seed": 1,
        "factors": {"x": factor},
        "design": {"points": 7, "starts": 1, "iterations": 100},
        "command": ["head", "-c", "20", "deck"],
        "templates": {"deck": "deck.in"},
        "outputs": {"read": {"pattern": r"\A *(\S+)"}},
    } | keys


def table():
    cx.export("store.zarr", "out.csv")
    return pd.read_csv("out.csv", dtype=str)


def test_points_that_we_choose_have_twelve_digits_in_the_deck_and_the_store(run):
    run(echoing("{x}", [-9e-5, -1e-5], goal="accuracy", budget=10, batch=3))
    runs = table()
    assert runs.x.tolist() == runs["read"].tolist()
    assert all(float(x) == float(f"{float(x):.12g}") for x in runs.x)
    assert runs.x.nunique() == 10
    assert cx.export("store.zarr")[:, 0].tolist() == list(map(float, runs.x))
    suggested = cx.suggest("store.zarr", points=5)["x"].tolist()
    assert suggested == [float(f"{x:.12g}") for x in suggested]


def test_the_users_own_points_keep_the_digits_that_fit(run):
    values = [0.30000000000000004, 7.000000000000001e-05, -1.2345678901234567e-05]
    run(echoing("{x}", [-1, 1], design={"data": {"x": values}}))
    expected = ["0.30000000000000004", "7e-05", "-1.2345678901235e-05"]
    assert table().x.tolist() == table()["read"].tolist() == expected


@pytest.mark.parametrize(
    "design", [{"points": 7, "starts": 1}, {"data": {"x": [1.00004, 2.71828]}}]
)
def test_the_store_has_a_value_as_its_format_rounds_it(run, design):
    run(echoing("{x:9.3f}", [1.00004, 5], design=design))
    assert table().x.tolist() == table()["read"].tolist()
    assert table().x.astype(float).min() > 1.00004


def test_a_format_that_only_names_something_rounds_nothing(run):
    run(echoing("{x} case_{x:.0f}", [1, 5], design={"data": {"x": [2.71828]}}))
    assert table().x.tolist() == table()["read"].tolist() == ["2.71828"]


def test_a_rounded_mixture_still_adds_up(run):
    keys = {"factors": dict.fromkeys("xyz", (0, 1)), "mixture": list("xyz")}
    run(echoing("{x:.2f} {y:.2f} {z:.2f}", None) | keys)
    assert cx.export("store.zarr").sum(axis=1) == pytest.approx(np.ones(7))


@pytest.mark.parametrize(("low", "high"), [(-np.pi, np.pi), (1e9, 1e9 + 1e-2), (1 / 3, 2 / 3)])
def test_shortened_values_stay_within_their_range_and_apart(low, high):
    factor = Factor("x", low, high)
    values = factor.shortened(factor.from_unit(np.linspace(0, 1, 1000)))
    assert low <= values.min() < values.max() <= high
    assert factor.to_unit(values) == pytest.approx(np.linspace(0, 1, 1000), abs=1e-4)


@pytest.mark.parametrize(
    ("deck", "factor", "message"),
    [
        ("{x:8.3f} 1", [-2000, -100], "{x:8.3f} overflows its width"),
        ("{x:2d}", [1, 500, "int"], "{x:2d} overflows its width"),
        ("{x:5s}", ["tin", "titanium"], "it writes titanium"),
        ("{x:.2s}", ["tin", "titanium"], "writes two values of x alike"),
        ("{x:.1f}", [0, 1], "that rounding is not small beside its range"),
        ("{x:.4f}", [1e-4, 1, "log"], "that rounding is not small beside its range"),
        ("echo ${x}", [0, 1], "write ${x!}"),
        ("{x:12.4E} {x}", [1, 9], None),
        ("x={x:.3f}; echo ${x}", [1, 9], None),
    ],
)
def test_a_doubtful_placeholder_is_told_from_the_range(caplog, deck, factor, message):
    with caplog.at_level(logging.WARNING, "compexp"):
        cx.plan(echoing(deck, factor))
    assert message in caplog.text if message else not caplog.text


@pytest.mark.parametrize(
    ("deck", "factor", "keys", "message"),
    [
        ("{x:10.3f}", [1e-7, 1e-4, "log"], {}, "as 0.000, and that rounding is not small"),
        ("{x:.0f}", {"values": [0.5, 1, 2]}, {}, "writes x = 0.5 as 0"),
        ("{x:.2f}", [1e-4, 1, "log"], {"design": {"data": [[0.002]]}}, "x = 0.002 as 0.00"),
        ("° {x}".encode("latin-1"), ["α", "β"], {}, "cannot hold 'αβ'"),  # noqa: RUF001
        ("{x}", [0, 1], {"command": ["cat", "<", "deck"]}, 'add stdin = "deck"'),
        ("{x}", [0, 1], {"command": ["cat", "<deck"]}, 'add stdin = "deck"'),
    ],
)
def test_a_job_whose_program_would_read_something_else_is_refused(deck, factor, keys, message):
    with pytest.raises(cx.InputError, match=message):
        cx.plan(echoing(deck, factor, **keys))


@pytest.mark.parametrize("rest", [[">", "log"], ["2>&1"], ["|", "tee"], [">log.txt"]])
def test_a_shells_sign_in_a_command_is_told(caplog, rest):
    cx.plan(echoing("{x}", [0, 1], command=["cat", "deck", *rest]))
    assert f"would get {rest[0]} as plain text" in caplog.text


def test_a_run_whose_field_would_run_into_the_next_is_not_started(run):
    design = {"data": {"x": [-575.0, -1841.667]}}
    run(echoing("{x:8.3f}{x:10.3f}", [-2000, -100], design=design))
    assert table().status.tolist() == [
        "ok",
        "it was not started, since -1841.667 overflows {x:8.3f} in deck",
    ]


def test_a_program_reads_its_standard_input(run):
    command = [sys.executable, "-S", "-c", "print(2 * float(input()))"]
    run(echoing("{x}\n", [0, 9], design={"data": [[2], [6]]}, command=command, stdin="deck"))
    assert table()["read"].tolist() == ["4.0", "12.0"]
