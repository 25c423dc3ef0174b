"""Debian's Chromium, headless, driven by Playwright."""

import contextlib
import shutil

from playwright.sync_api import sync_playwright

# No name resolves, so the browser reaches nothing on its own account either.
FLAGS = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
DRAWN = (
    "() => [...document.querySelectorAll('.plot')].every((it) => it.querySelector('.gridlayer'))"
)


def find_chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find_chromium(), args=FLAGS)
