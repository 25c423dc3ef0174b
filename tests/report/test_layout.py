"""The report on a phone, on paper, in the dark and by keyboard, and what its plots leave out."""

from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import fwask
from fwask.cli import main
from fwask.report import render
from tests.browser import pdf_texts
from tests.report.pages import STUDY, column, drag_over, figure, ranges, result_at, traces

NAMES = [f"the_rather_long_name_of_a_heat_exchanger_parameter_{i}" for i in range(9)]
PHONE = {"viewport": {"width": 390, "height": 800}, "is_mobile": True, "has_touch": True}
STICKING_OUT = """() => [...document.querySelectorAll("main *")].filter((it) =>
    !it.closest("#rows > *, .plot > *") && it.getBoundingClientRect().right > innerWidth).length"""


@pytest.fixture(scope="module")
def wide():
    """A front over many parameters with long names, with failures and 120 trials."""

    def objective(x):
        values = np.array([*x.values()])
        if values[0] > 0.9:
            raise ValueError("/a/long/path/without/any/spaces" * 5)
        return {"cost": values.sum(), "gain": values[1], "curve": values}

    rows = np.random.default_rng(0).uniform(0.1, 1, (120, len(NAMES))).round(5)
    points = [dict(zip(NAMES, row.tolist(), strict=True)) for row in rows]
    goals = {"minimize": "cost", "maximize": "gain", "subject_to": "curve <= 0.97"}
    return result_at(points, objective, dict.fromkeys(NAMES, (0, 1)), **goals)


@pytest.fixture(scope="module")
def outliers():
    """Of its 23 trials, two have values far above the others, and one failed."""

    def objective(x):
        return {20: 1e6, 21: 2e6, 22: np.nan}.get(x["n"], x["n"] - 5.0)

    return result_at([{"n": i} for i in range(23)], objective, {"n": fwask.Integer(0, 30)})


@pytest.mark.slow
def test_a_phone_shows_readable_text_and_a_swipe_on_a_plot_scrolls(show, wide):
    page = show(wide, **PHONE)
    assert page.evaluate("[innerWidth, document.documentElement.scrollWidth]") == [390, 390]
    assert page.evaluate(STICKING_OUT) == 0
    widths = "(all) => Math.min(...all.map((it) => it.offsetWidth))"
    assert page.locator(".answers td, .failures td:nth-child(2)").evaluate_all(widths) > 280
    figure(page, "gain against cost").evaluate("(it) => it.scrollIntoView({block: 'center'})")
    top, axes = page.evaluate("scrollY"), ranges(page, "gain against cost")
    touch = page.context.new_cdp_session(page)
    for kind, step in [("touchStart", 0), *(("touchMove", i) for i in range(1, 8))]:
        points = [{"x": 200 + 4 * step, "y": 450 - 15 * step}]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    page.wait_for_function("(top) => scrollY > top + 50", arg=top)
    assert ranges(page, "gain against cost") == axes


@pytest.mark.slow
def test_a_pdf_has_every_listed_row_and_every_column(show, wide):
    page = show(wide)
    assert len(column(page, "id")) == 100
    runs = pdf_texts(page.pdf(format="A4"))
    table = runs[runs.index("120of120trials.") : runs.index("Set-up")]
    assert {f"{value:g}" for trial in wide.trials for value in trial.x.values()} <= set(table)
    assert {f"{it.value:.6g}" for it in wide.trials if it.value} <= set(table)
    for name in page.locator("#trials th button").all_text_contents():
        assert name.replace(" ", "") in "".join(table)
    best = runs[runs.index(f"Best:trial{wide.best.id}") : runs.index("Front")]
    assert set(NAMES) <= set(best)

    page.get_by_label("Filter by id").fill("<7")
    page.set_viewport_size({"width": 703, "height": 1000})  # A4, less the margins.
    page.emulate_media(media="print")
    expect(page.locator("#printed > p")).to_have_text(
        "7 of 120 trials. Not shown: 113 filtered out."
    )
    expect(page.get_by_text("id: below 7")).to_be_visible()
    assert page.evaluate(STICKING_OUT) == 0


@pytest.mark.slow
def test_trials_beyond_the_axes_are_counted(show, outliers):
    page = show(outliers)
    note = figure(page, "trial by trial").locator(".omitted")
    assert note.inner_text() == "2 trials lie beyond the axes. Zoom out"
    note.get_by_role("button").click()
    expect(note).to_have_text("")
    assert ranges(page, "trial by trial")[1][1] > 2e6
    drag_over(page, "trial by trial")
    expect(note).to_contain_text("beyond the axes")
    (left, right), (low, high) = ranges(page, "trial by trial")
    inside = [it for it in outliers.trials[:22] if left < it.id < right and low < it.value < high]
    assert note.inner_text().startswith(f"{23 - len(inside)} trials lie")


@pytest.mark.slow
def test_what_has_no_plot_is_counted():
    def objective(x):
        if x["p0"] > 0.5:
            raise ValueError("".join(chr(65 + int(it)) for it in f"{x['p0'] * 1000:.0f}"))
        return x["p0"]

    names = [f"p{i}" for i in range(27)]
    points = [dict.fromkeys(names, 0.1) | {"p0": it / 1000} for it in (1, 2, *range(600, 653))]
    limits = ["value != 7", *(f"value <= {it}" for it in range(1, 15))]
    result = result_at(points, objective, dict.fromkeys(names, (0, 1)), subject_to=limits)
    page = render(result, "", {})
    assert "Of the 27 parameters, 3 have no plot." in page
    assert "Limits without a plot: 1 only true or false, 2 after the first 12." in page
    assert "Not listed: 3 failures with rarer reasons." in page
    assert "Trials not drawn: 53 failed." in page


@pytest.mark.slow
def test_the_page_and_its_plots_follow_the_colour_scheme(show, outliers):
    page = show(outliers, color_scheme="dark")
    star = figure(page, "trial by trial").locator(".scatterlayer .point[style*='(255, 255, 255)']")
    expect(page.locator("body")).to_have_css("background-color", "rgb(22, 24, 28)")
    expect(page.locator(".main-svg").first).to_have_css("background-color", "rgb(22, 24, 28)")
    expect(star.first).to_be_attached()
    for media in ({"media": "print"}, {"media": "screen", "color_scheme": "light"}):
        page.emulate_media(**media)
        for part in ("body", ".main-svg"):
            expect(page.locator(part).first).to_have_css("background-color", "rgb(255, 255, 255)")
    expect(star).to_have_count(0)
    assert traces(page, "trial by trial")["best"]["marker"]["color"] == "#111"


@pytest.mark.slow
def test_the_contents_lead_the_keyboard_to_the_table(show, outliers):
    page = show(outliers)
    links = page.locator("nav a").all_text_contents()
    assert links == [it.partition(":")[0] for it in page.locator("h2").all_text_contents()]
    for key in [*["Tab"] * (links.index("Trials") + 1), "Enter", "Tab"]:
        page.keyboard.press(key)
    expect(page.get_by_label("Hide near-duplicates")).to_be_focused()


def test_the_title_names_the_folder(tmp_path, monkeypatch):
    for folder in ("wing", "tail"):
        (tmp_path / folder).mkdir()
        monkeypatch.chdir(tmp_path / folder)
        Path("study.toml").write_text(STUDY)
        main(["report", "study.toml"])
        assert f"<title>{folder}/study: " in Path("study.html").read_text()
