"""Running a batch file, whose command line ``cmd`` parses again by rules of its own.

No quoting keeps every text as it is: ``%`` is expanded even inside quotes, and a batch file that
writes ``%~1`` removes the quotes. So such text is refused.
"""

import ntpath
import os
import re
from pathlib import Path

_NEVER_TEXT = re.compile(r'["%\r\n]')
_TEXT_ONLY_IN_QUOTES = re.compile(r'["%\r\n!^&|<>()]')
_NEEDS_QUOTES = re.compile(r"[\s,;=!^&|<>()]|^$")


def is_batch(program: str) -> bool:
    """Return whether Windows would hand a program to ``cmd``."""
    return program.lower().rstrip(". ").endswith((".bat", ".cmd"))


def is_parsed_by_cmd(program: str) -> bool:
    """Return whether a program is a batch file, or ``cmd`` itself."""
    return is_batch(program) or ntpath.basename(program).lower() in ("cmd", "cmd.exe")


def check_text(text: str, is_filled_in: bool) -> None:
    """Raise ValueError if ``cmd`` might take a text for more than text.

    The rule is stricter for what was filled in than for what the user wrote beside the program.
    """
    if sign := (_TEXT_ONLY_IN_QUOTES if is_filled_in else _NEVER_TEXT).search(text):
        raise ValueError(
            f"{text!r} cannot be passed to a batch file, since cmd would act on its {sign[0]!r}; "
            "put it in a template, or run the .exe itself"
        )


def command_line(words: list[str], directory: Path) -> str:
    """Return the line that runs a batch file in ``directory`` with these arguments.

    ``/d`` skips the user's AutoRun commands, ``/v:off`` leaves ``!`` alone, and ``/s`` makes
    ``cmd`` strip just the outer quotes.
    """
    script, *arguments = words
    if Path(script).is_relative_to(directory):
        script = ntpath.join(".", Path(script).relative_to(directory))
    for word in (script, *arguments):
        check_text(word, is_filled_in=False)
    quoted = [f'"{script}"', *(f'"{it}"' if _NEEDS_QUOTES.search(it) else it for it in arguments)]
    shell = ntpath.join(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "cmd.exe")
    return f'"{shell}" /d /v:off /s /c "{" ".join(quoted)}"'
