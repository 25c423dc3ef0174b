"""Debian's Chromium, headless, driven by Playwright."""

import contextlib
import re
import shutil
import zlib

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


def pdf_texts(pdf):
    """Return the runs of text in a PDF that Chromium wrote, without their spaces."""
    objects = dict(re.findall(rb"(\d+) 0 obj\n(.*?)\nendobj", pdf, re.S))

    def stream(number):
        return zlib.decompress(objects[number].partition(b"stream\n")[2]).decode("latin-1")

    fonts = {
        name.decode(): _letters(stream(table[1]))
        for name, number in set(re.findall(rb"/(F\d+) (\d+) 0 R", pdf))
        if (table := re.search(rb"/ToUnicode (\d+)", objects[number]))
    }
    runs = []
    for number in re.findall(rb"/Contents (\d+) 0 R", pdf):
        for font, shown in re.findall(r"/(F\d+) [\d.]+ Tf(.*?)\nET", stream(number), re.S):
            glyphs = re.findall("....", "".join(re.findall(r"<(\w+)> Tj", shown)))
            runs.append("".join(fonts[font].get(int(it, 16), "?") for it in glyphs))
    return [it.replace(" ", "") for it in runs]


def _letters(table):
    """Return the text of each glyph in a font's ToUnicode table."""
    letters = {}
    for line in table.partition("endcodespacerange")[2].splitlines():
        if codes := re.findall(r"<(\w+)>", line):
            first, last = int(codes[0], 16), int(codes[-2], 16)
            text = bytes.fromhex(codes[-1]).decode("utf-16-be")
            for step in range(last - first + 1):
                letters[first + step] = text[:-1] + chr(ord(text[-1]) + step)
    return letters
