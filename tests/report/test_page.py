"""The report, in a real browser."""

import re
from pathlib import Path

import numpy as np
import pytest

import fwask
from fwask.cli import main
from fwask.report import render
from tests.report.pages import STUDY, column, figure, traces

NASTY = '</script><img src=x onerror="alert(1)"><a href="http://x.invalid">%{x}$y &amp;<!--'


def hover(page, caption):
    """The lines shown for the best trial's star."""
    star = figure(page, caption).locator(".scatterlayer .point[style*='rgb(17, 17, 17)']")
    star.first.hover(force=True)
    lines = figure(page, caption).locator(".hovertext .line")
    lines.first.wait_for()
    return lines.all_text_contents()


@pytest.mark.search
@pytest.mark.slow
def test_the_answers_come_first_and_the_table_sorts_and_filters(show):
    # A grid gives the model data everywhere, and failures, wherever the search goes after it.
    grid = ", ".join(f"{{width = {w}, depth = {d}}}" for w in (1, 3, 6, 8, 9) for d in (1, 3, 5))
    Path("s.toml").write_text(STUDY.replace("budget = 30", f"budget = 60\nx0 = [{grid}]"))
    main(["run", "s.toml"])
    main(["report", "s.toml"])
    result, page = fwask.load("s.jsonl"), show("s.html")
    answers = page.locator("table").first.inner_text()
    for words in ("so it binds", "depth is on its upper bound, 5", f"trial-{result.best.id:05d}"):
        assert words in answers
    text = page.locator("body").inner_text()
    assert "awk exited with code 3" in text and "command.run" in text
    assert not re.search(r"\d{10}", text) and "hunter2" not in Path("s.html").read_text()
    assert traces(page, "sag <= 2")["limit"]["x"] == [2, 2]
    model = traces(page, "width")["model"]
    widths, masses = np.array([model["x"], model["y"]])
    assert masses[widths <= 8] == pytest.approx(5 * widths[widths <= 8], rel=0.25)
    assert hover(page, "sag <= 2")[0] == f"trial {result.best.id}, feasible, best"
    assert f"sag: {result.best.outputs['sag']:.6g}" in hover(page, "sag <= 2")

    assert column(page, "id")[0] == str(result.best.id) and len(column(page, "id")) < 60
    assert float(column(page, "mass")[1]) > 1.01 * result.fun
    sags = sorted(it.outputs["sag"] for it in result.trials if it.status == "done")
    blanks = [""] * (60 - len(sags))
    for expected in (sags, sags[::-1]):
        page.get_by_role("button", name="sag", exact=True).click()
        assert column(page, "sag") == [f"{it:.6g}" for it in expected] + blanks
    for words, keeps in {">2": lambda it: it > 2, "1..2.5": lambda it: 1 <= it <= 2.5}.items():
        page.get_by_label("Filter by sag").fill(words)
        assert len(column(page, "id")) == sum(map(keeps, sags)) > 0
    page.get_by_label("Filter by sag").fill("")
    page.get_by_label("Filter by status").fill("FAIL")
    assert column(page, "status") == ["failed"] * len(blanks) != []


@pytest.mark.search
@pytest.mark.slow
def test_users_text_stays_text(show):
    def objective(x):
        if x[NASTY] > 0.9:
            raise ValueError(NASTY)
        return {"value": x[NASTY] + (x["<b>kind"] == NASTY), "<i>out": 1.0, "note": NASTY}

    space = {NASTY: (0, 1), "<b>kind": fwask.Choice([NASTY, "<b>bold</b>"])}
    result = fwask.minimize(objective, space, 20, seed=0, x0={NASTY: 1, "<b>kind": NASTY})
    Path("nasty.html").write_text(render(result, NASTY, {NASTY: NASTY}))
    page = show("nasty.html")
    assert page.locator("h1").text_content() == NASTY and NASTY in column(page, "<b>kind")
    assert "<b>kind: <b>bold</b>" in hover(page, "<b>kind")
    assert "<b>bold</b>" in page.locator(".xtick").all_text_contents()
    assert not page.locator("body img, body b, body i, a[href]:not(nav a), .main-svg a").count()


@pytest.mark.slow
def test_a_fit_is_drawn_beside_its_data(show):
    time = np.array([0.5, 1, 2, 4])
    data = {"bench": {"time": time, "level": 3 * np.exp(-time) + [0.01, 0, -0.01, 0]}}
    result = fwask.optimize(
        lambda x: {"level": x["start"] * np.exp(-x["rate"] * time)},
        {"start": (0, 9), "rate": (0, 3)},
        25,
        fit="(level - bench.level) / 0.01",
        data=data,
        seed=0,
    )
    page, simulated = show(result), result.best.outputs["level"]
    drawn = traces(page, "beside bench.level")
    assert drawn["data"]["x"] == [*time] and drawn["data"]["y"] == [*data["bench"]["level"]]
    assert drawn["best trial"]["y"] == [*simulated]
    residuals = (simulated - data["bench"]["level"]) / 0.01
    assert traces(page, "Residuals")["residual"]["y"] == pytest.approx(residuals)


@pytest.mark.search
@pytest.mark.slow
def test_a_front_over_a_conditional_space(show):
    def objective(x):
        return {"cost": x["size"] + x.get("extra", 0), "gain": x["size"] ** 0.5 + x.get("extra", 0)}

    space = {"size": (0, 4), "deluxe": fwask.Choice([False, True])}
    space["extra"] = fwask.Real(0, 1, when="deluxe")
    result = fwask.optimize(objective, space, 30, minimize="cost", maximize="gain", seed=0)
    page = show(result)
    drawn = traces(page, "gain against cost")
    points = [
        it
        for name in ("front", "compromise")
        for it in zip(*map(drawn[name].get, "xy"), strict=True)
    ]
    assert sorted(points) == sorted(trial.values for trial in result.front)
    dots = [
        it for it in traces(page, "extra (when deluxe)").values() if it["name"] not in ("", "model")
    ]
    assert sum(len(it["x"]) for it in dots) == sum(it.x["deluxe"] for it in result.trials)


@pytest.mark.search
@pytest.mark.slow
def test_a_poor_model_draws_a_wide_band_and_a_long_table_comes_in_parts(show):
    rng = np.random.default_rng(0)
    result = fwask.minimize(
        lambda x: rng.random(len(x)), [(0, 1)] * 3, 10_500, strategy="pso", vectorized=True, seed=0
    )
    page = show(result)
    answers = page.locator("table").first.inner_text()
    assert "cannot tell over the whole space: the model is too poor" in answers
    curve = traces(page, "x0")["model"]
    mean, std = result.predict([[it, *result.x[1:]] for it in curve["x"]])
    assert curve["y"] == pytest.approx(mean, abs=1e-3)
    assert np.median(std) > 0.15  # The values are noise with a deviation of 0.29.
    assert "500 beyond the best 10,000" in page.locator("#count").inner_text()
    drawn = sum(len(traces(page, "trial by trial")[it]["x"]) for it in ("trial", "best"))
    assert f"{10_500 - drawn:,} outside an even" in figure(page, "trial by trial").inner_text()
    page.get_by_label("Hide near-duplicates").uncheck()
    page.get_by_role("button", name="Show more").click()
    best = sorted(result.trials, key=lambda trial: trial.value)[:200]
    assert column(page, "id") == [str(trial.id) for trial in best]
    page.emulate_media(media="print")
    assert "8,000 that are printed only after" in page.locator("#printed > p").inner_text()
