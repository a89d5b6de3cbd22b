"""An exported page in Chromium: its sliders are moved, and what it shows is compared."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import compexp_dist as cx
from tests.browser import found_by, needs_chromium
from tests.standalone.models import NAMES, assert_close, figures, fitted, leaning_below_zero, study

pytestmark = [pytest.mark.slow, needs_chromium]

_HELPERS = """
const all = (selector, node = document) => [...node.querySelectorAll(selector)];
const boxes = "select, [type=number]";
function set(input, value) {
  input.value = value;
  input.dispatchEvent(new Event(input.type === "range" ? "input" : "change"));
}
const slide = (slider, share) => set(slider, +slider.min + share * (slider.max - slider.min));
async function shown() {
  while (all(".stale").length) await new Promise((resolve) => setTimeout(resolve));
  const valueOf = (box) => (box.options ? box.selectedOptions[0].text : +box.value);
  const outputs = all("section").map((section) => ({
    name: all("output", section)[0].name,
    text: +all("output", section)[0].textContent,
    figures: ["mean", "low", "high"].map((key) => +all("output", section)[0].dataset[key]),
    along: all(boxes, section).map(valueOf),
    badges: all(".badge:not([hidden])", section).map((badge) => badge.textContent),
    panels: all(".panels svg", section).length,
    bands: all(".panels .band, .panels circle.level", section).length,
    shaded: all(".beyond", section).length,
    limits: all(".limit", section).length,
    hasNaN: section.innerHTML.includes("NaN"),
  }));
  const pairs = all(boxes, all("aside")[0]).map((box) => [box.ariaLabel, valueOf(box)]);
  return { point: Object.fromEntries(pairs), outputs };
}
"""


def page_of(model, **options):
    cx.export_model(model, "beam.html", **options)
    return Path("beam.html").read_text()


@pytest.mark.parametrize("name", NAMES)
def test_moving_the_sliders_gives_what_predict_does(name):
    estimator, factors, mixture = fitted(name)
    shares = np.random.default_rng(1).random((6, len(factors) + 1)).tolist()
    script = f"""{_HELPERS}
        const states = [await shown()];
        for (const row of {shares}) {{
          all("[type=range]").forEach((slider, k) => slide(slider, row[k]));
          states.push(await shown());
        }}
        return states;"""
    states = found_by(script, page_of(estimator, confidence=0.9))
    points = {name: [state["point"][name] for state in states] for name in factors}
    assert all(len(set(column)) > 1 for column in points.values())
    if mixture:
        assert np.sum(list(points.values()), axis=0) == pytest.approx(1)
    for outputs in zip(*(state["outputs"] for state in states), strict=True):
        along = {"along": [one["along"][0] for one in outputs]} if outputs[0]["along"] else {}
        expected = figures(estimator, points, outputs[0]["name"], 0.9, **along)
        if along:
            expected = np.diagonal(expected, axis1=1, axis2=2)
        assert_close(np.array([one["figures"] for one in outputs]).T, expected)
        assert [one["text"] for one in outputs] == pytest.approx(expected[0], rel=1e-3)
        for one in outputs:
            assert one["bands"] >= one["panels"] == len(factors)
            assert not one["hasNaN"]


def test_a_plot_draws_the_prediction_along_its_factor():
    estimator, *_ = fitted("legendre")
    script = f"""{_HELPERS}
        slide(all("[type=range]")[1], 0.75);
        await shown();
        const [plot] = all(".panels svg");
        return {{ line: all(".mean", plot)[0].getAttribute("d"),
                  ticks: all(".grid", plot).map((line) => +line.getAttribute("y1")),
                  labels: all("text.y", plot).map((text) => +text.textContent) }};"""
    found = found_by(script, page_of(estimator))
    heights = np.array(re.findall(r",([\d.]+)", found["line"]), float)
    drawn = np.polyval(np.polyfit(found["ticks"], found["labels"], 1), heights)
    points = {"a": np.linspace(0, 2, len(drawn)), "b": np.full(len(drawn), 0.5)}
    assert drawn == pytest.approx(estimator.predict(points), abs=0.01)


def test_it_marks_limits_and_extrapolation_and_keeps_names_as_text():
    name = "</script><img src=x onerror=\"document.title='hacked'\">"
    x = np.linspace(1, 2, 9)
    cx.fit({name: x, "<b>y": x**2}, "<b>y", "model.zarr", theta=30, ranges={name: (0, 10)})
    page = page_of("model.zarr", limits={"<b>y": {"max": 3}})
    script = f"""{_HELPERS}
        const states = [];
        for (const value of [1.5, 1.9, 9]) {{
          set(all("[type=range]")[0], value);
          states.push(await shown());
        }}
        set(all(boxes)[0], "");
        return {{ states, after: await shown(), note: all("small")[0].textContent,
                  markup: all("img, b").length, fetched: performance.getEntriesByType("resource"),
                  overflow: document.documentElement.scrollWidth - innerWidth }};"""
    found = found_by(script, page, width=500)
    outputs = [state["outputs"][0] for state in found["states"]]
    assert [output["badges"] for output in outputs] == [
        ["Meets its limit: at most 3"],
        ["Breaks its limit: at most 3"],
        ["May break its limit: at most 3", f"Extrapolating: beyond the runs in {name}"],
    ]
    assert (outputs[0]["limits"], outputs[0]["shaded"]) == (1, 28)  # Of 33, five are in reach.
    assert (found["after"]["point"], found["note"]) == ({name: 9}, f"{name} must be a number.")
    assert (found["markup"], found["fetched"], found["overflow"] <= 0) == (0, [], True)


def badges_at(value, page):
    script = f"{_HELPERS} set(all(boxes)[0], {value}); return (await shown()).outputs[0].badges;"
    return found_by(script, page)


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ({"min": 0}, "at least 0"),
        ({"min": 0.02}, "at least 0.02"),
        ({"max": 0.02}, "at most 0.02"),
    ],
)
def test_a_value_that_is_only_held_at_zero_neither_meets_nor_breaks_a_near_limit(limit, words):
    """The interval is shown as 0 to about 0.05, and the model's own lies mostly below 0."""
    page = page_of(leaning_below_zero(), limits={"y": limit})
    assert badges_at(0.2, page) == [
        f"May break its limit: {words}",
        "Held at 0, since no run has crossed it",
    ]


def test_it_shows_the_conditions_of_the_job_and_marks_where_its_runs_failed():
    page = page_of(study(), limits={"y": {"max": 9}})
    assert "<title>A beam: Model of y</title>" in page
    assert "every run had: load = 2000" in page
    assert badges_at(0.95, page)[0] == "Seems to meet its limit: at most 9"
    assert "the nearest run failed" in badges_at(0.85, page)[1]


def test_a_whole_recipe_can_be_typed():
    script = f"""{_HELPERS}
        [0.5, 0.15, 0.35].forEach((value, k) => set(all(boxes)[k], value));
        return (await shown()).point;"""
    point = found_by(script, page_of(fitted("mixture")[0]))
    assert point == {"sand": 0.5, "clay": 0.15, "silt": 0.35}


def test_a_limit_is_judged_at_every_point_of_a_long_curve():
    a, t = np.random.default_rng(1).random(12), np.arange(6001.0)
    curves = np.outer(1 + a, 1 + 10 * (t == 3003))
    model = cx.Emulator().fit({"a": a}, curves, along={"t": t})
    page = page_of(model, limits={"y": {"max": 5}})
    assert badges_at(0.5, page) == ["Breaks its limit: at most 5, for every t"]


def test_a_page_that_gets_other_numbers_than_the_store_shows_none():
    page = page_of(fitted("kriging")[0])
    sigma2 = re.search(r'"sigma2":([^,]+)', page)[1]
    damaged = page.replace(sigma2, json.dumps(2 * float(sigma2)))
    text = found_by("return document.body.innerText;", damaged)
    assert "This page cannot show the model" in text
    assert "interval" not in text
