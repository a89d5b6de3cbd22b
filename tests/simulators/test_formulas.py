"""A formula is arithmetic, and nothing else."""

import math

import pytest

from compexp_dist import InputError
from compexp_dist.simulators.formulas import Formula, in_order_of_use

VALUES = {"a": 3, "b": 0.5, "yield": 250, "pump.speed": 10, "flow rate": 2, "µ": 4, "on": True}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + 2 * b", 4.0),
        ("-a^2", -9),
        ("2 * a^2 + 1", 19),
        ("2^3^2", 512),
        ("a ** -1", 1 / 3),
        ("a / 3", 1.0),
        ("7 // 2 + 7 % 2", 4),
        ("ceil(a * b) + round(2.6) + round(1.26, 1)", 6.3),
        ("yield / pump.speed * `flow rate` + µ", 54.0),
        ("max(a, 1, 2) + min(a, 7) + abs(-a)", 9),
        ("hypot(a, 4) + sin(pi / 2) + ln(e) + 1e3 + .5", 1007.5),
        ("on * 5 + 007", 12),
    ],
)
def test_it_gives_the_number_and_keeps_whole_ones_whole(text, expected):
    value = Formula(text).value(VALUES)
    assert (value, type(value)) == (pytest.approx(expected), type(expected))


@pytest.mark.parametrize(
    "text", ["1 / 0", "sqrt(-1)", "(-8) ^ b", "9 ^ 9 ^ 9 ^ 9", "max(log(0), 1)", "exp(1e4)"]
)
def test_what_is_undefined_or_huge_is_nan_at_once(text):
    assert math.isnan(Formula(text).value(VALUES))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "only arithmetic"),
        ("open(a)", "no function open"),
        ("a.__class__", "no number a.__class__"),
        ("(1).real", "only arithmetic"),
        ("[a] * 9", "only arithmetic"),
        ("a if b else 1", "is no formula"),
        ("a, b", "no formula of one number"),
        ("max(*a, 1)", "no formula of one number"),
        ("max(**a)", "no formula of one number"),
        ("sqrt(a)(b)", "no formula of one number"),
        ("sqrt(a, b)", "cannot take 2 arguments"),
        ("2a", "is no formula"),
        ("", "is no formula"),
        ("yeild", "did you mean yield"),
        ("-" * 900 + "1", "operations deep|is no formula"),
        ("(" * 400 + "1" + ")" * 400, "is no formula"),
        ("1+" * 600 + "1", "1,000 characters"),
    ],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text).check_names(VALUES)


def test_formulas_come_after_those_that_they_use_and_never_go_round():
    assert list(in_order_of_use({"c": Formula("d + a"), "d": Formula("a")})) == ["d", "c"]
    with pytest.raises(InputError, match="round in a circle"):
        in_order_of_use({"c": Formula("d"), "d": Formula("c")})
