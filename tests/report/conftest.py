"""Fixtures that open a report in a real browser."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

import fwask
from fwask.report import render
from tests.browser import DRAWN, chromium, find_chromium

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    if not find_chromium():
        pytest.skip("the report's tests need chromium on PATH")
    with chromium() as launched:
        yield launched


@pytest.fixture
def show(browser, tmp_path, monkeypatch):
    """Opens a page with some options. It may fetch nothing, raise no error and open no dialog."""
    monkeypatch.chdir(tmp_path)
    pages, events = [], []

    def show(source, **options):
        pages.append(page := browser.new_page(**options))
        page.set_default_timeout(60_000)
        for kind in ("pageerror", "dialog"):
            page.on(kind, events.append)
        page.on("console", lambda it: it.type != "error" or events.append(it.text))
        page.on("request", lambda it: it.is_navigation_request() or events.append(it.url))
        if isinstance(source, fwask.Result):
            Path("page.html").write_text(render(source, "page", {}))
            source = "page.html"
        page.goto(Path(source).absolute().as_uri())
        page.wait_for_function(DRAWN)
        return page

    yield show
    for page in pages:
        page.close()
    assert not events
