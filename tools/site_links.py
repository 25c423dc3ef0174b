"""A MkDocs hook for links that lead out of docs/, such as those to the examples.

Such links work where the Markdown is read in the repository, but their targets are not part of the
site. On the site, each becomes its text, followed by the target's path in the repository.
"""

import logging
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
OUTWARD_LINK = re.compile(r"\[([^\[\]]+)\]\(\.\./([^)#]+)(?:#[^)]*)?\)")

log = logging.getLogger("mkdocs.hooks.site_links")


def on_page_markdown(markdown, page, **_):
    """Replace a page's outward links. A missing target is a warning, which fails a strict build."""

    def replace(link):
        text, path = link.groups()
        if not (ROOT / path).exists():
            log.warning("%s links to %s, which does not exist", page.file.src_uri, path)
        return f"`{path}`" if text.strip("`") == path else f"{text} (`{path}`)"

    return OUTWARD_LINK.sub(replace, markdown)
