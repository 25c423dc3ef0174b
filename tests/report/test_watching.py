"""``fwask report --watch``, and the notices about a study that has been edited."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from fwask.cli import main
from tests.browser import DRAWN
from tests.helpers import wait_until
from tests.report.pages import STUDY, column, drag_over, figure, ranges, sort_by

PLACE = """() => ({
    top: Math.round(rows.getBoundingClientRect().top),
    scroll: [rows.scrollLeft, rows.scrollTop],
    sort: [...document.querySelectorAll("#trials th")].map((it) => it.ariaSort),
    filters: [...document.querySelectorAll("#trials input")].map((it) => it.value),
    rows: document.querySelectorAll("#trials tbody tr").length,
    focus: ["ariaLabel", "selectionStart", "selectionEnd"].map((it) => document.activeElement[it]),
})"""
# Resolves when the page has seen three different modification times of its file.
THREE_PROBES = """() => new Promise((resolve) => {
    const times = new Set();
    addEventListener("message", ({ data }) => times.add(data.modified).size === 3 && resolve());
})"""


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(STUDY)


def edit(old, new):
    Path("draft").write_text(Path("s.toml").read_text().replace(old, new))
    Path("draft").replace("s.toml")


def add_results(widths):
    rows = [f"{it},3,{3 * it},{500 / 27 / it}" for it in widths]
    Path("rows.csv").write_text("\n".join(["width,depth,mass,sag", *rows]))
    assert main(["import", "s.toml", "rows.csv"]) == 0


def written():
    """The page's words, without its data and scripts."""
    page = Path("s.html").read_text() if Path("s.html").exists() else ""
    return page.partition("<main")[2].partition("<script")[0] if "</html>" in page[-20:] else ""


@contextlib.contextmanager
def watching():
    command = [sys.executable, "-m", "fwask", "report", "s.toml", "--watch"]
    with subprocess.Popen(command) as watcher:
        try:
            wait_until(lambda: "is updated" in written())
            yield watcher
        finally:
            watcher.kill()


@pytest.mark.slow
def test_the_readers_place_survives_an_update_and_a_reload(show):
    add_results([1 + it / 32 for it in range(220)])
    with watching():
        page = show("s.html", viewport={"width": 500, "height": 700})
        whole = ranges(page, "trial by trial")
        drag_over(page, "trial by trial")
        zoom = ranges(page, "trial by trial")
        sort_by(page, "sag")
        page.get_by_label("Filter by width").fill(">1.1 <9")
        page.get_by_role("button", name="Show more").click()
        page.get_by_label("Filter by width").evaluate(
            "(it) => { it.focus(); it.setSelectionRange(1, 3); rows.scrollTo(40, 900); }"
        )
        place = page.evaluate(PLACE)
        assert zoom != whole and place["rows"] == 200 and place["scroll"] == [40, 900]
        # The page scrolls by whole pixels, so each restoration may round by half of one.
        place["top"] = pytest.approx(place["top"], abs=3)

        page.evaluate("rows.isUntouched = true")
        os.utime("s.toml")
        page.evaluate(THREE_PROBES)
        assert page.evaluate("rows.isUntouched")

        edit("sag <= 2", "sag <= 3")  # The notice makes the page longer above the reader.
        expect(page.locator(".notice")).to_contain_text("not amended")
        assert page.evaluate(PLACE) == place
        assert main(["amend", "s.toml"]) == 0
        add_results([8.5])
        expect(page.locator("#count")).to_contain_text("200 of 221 trials")
        for _ in range(2):
            page.wait_for_function(DRAWN)
            assert page.evaluate(PLACE) == place and ranges(page, "trial by trial") == zoom
            page.reload()
        page.wait_for_function(DRAWN)
        figure(page, "trial by trial").get_by_label("Reset axes").click()
        assert ranges(page, "trial by trial")[0][1] > 220


@pytest.mark.slow
def test_a_watched_page_follows_the_run_and_says_that_it_has_ended(show):
    main(["ask", "s.toml"])
    with watching() as watcher:
        page = show("s.html")
        page.get_by_label("Filter by id").fill("29")
        assert column(page, "id") == []
        main(["run", "s.toml"])
        assert watcher.wait() == 0
    expect(page.locator("#state")).to_contain_text("The run has ended")
    assert column(page, "id") == ["29"]


@pytest.mark.slow
def test_a_page_says_that_its_watcher_was_killed_and_follows_the_next(show):
    with watching():
        page = show("s.html")
        page.evaluate(THREE_PROBES)
        expect(page.locator("#state")).to_contain_text("is updated")
    expect(page.locator("#state")).to_contain_text("The watcher has ended")
    assert "The watcher has ended" in show("s.html").locator("#state").inner_text()
    add_results([2])
    with watching():
        expect(page.locator("#count")).to_have_text("1 of 1 trial.")
        expect(page.locator("#state")).to_contain_text("is updated")


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_page_that_says_so(number):
    with watching() as watcher:
        watcher.send_signal(number)
        assert watcher.wait() == 128 + number
    assert "The watcher has ended" in written() and '"live":false' in Path("s.html").read_text()
    assert sorted(path.name for path in Path().iterdir()) == ["s.html", "s.toml"]


@pytest.mark.slow
def test_the_watcher_outlasts_a_broken_study_and_notices_edited_data():
    Path("bench.csv").write_text("load\n1\n2\n")
    edit("[parameters]", '[data]\nbench = "bench.csv"\n[parameters]')
    add_results([2])
    with watching():
        edit("budget = 30", "budget = ")
        wait_until(lambda: "cannot be read now" in written())
        edit("budget = ", "budget = 30")
        wait_until(lambda: "Set-up" in (page := written()) and "notice" not in page)
        Path("bench.csv").write_text("load\n1\n3\n")
        wait_until(lambda: "not amended" in written())


def test_an_edited_study_is_kept_apart_from_what_the_run_knew():
    main(["ask", "s.toml"])
    main(["report", "s.toml"])
    assert "notice" not in written()
    edit("sag <= 2", "sag <= 3")
    edit("budget = 30", "budget = 80")
    main(["report", "s.toml"])
    run, _, file = written().partition("The study file as it is now")
    assert "fwask amend s.toml" in run and "now has budget = 80, but the run so far had 30" in run
    assert "sag &lt;= 2" in run and "<td>30</td>" in run and "sag &lt;= 3" not in run
    assert "sag &lt;= 3" in file and "<td>80</td>" in file
