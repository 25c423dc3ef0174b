"""Finding the result in a program's output, in bounded memory."""

import codecs
import dataclasses
import difflib
import itertools
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fwask._checks import nearest
from fwask.outputs import MOST_NUMBERS
from fwask.text.capture import captured
from fwask.text.encoding import encoding_of, wide_encoding
from fwask.text.numbers import read_number
from fwask.trial import Outcome, as_outcome

_BLOCK = 2**20
_OVERLAP = 2**16  # The longest match that is sure to be found.
_LONGEST_LINE = 32 * 2**20
_LARGEST_WHOLE = 200 * 10**6
_ESCAPES = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]")


@dataclass(frozen=True)
class Reader:
    """The patterns that read a value, constraints and notes from a program's main output."""

    value: re.Pattern[str] | None
    constraints: Sequence[re.Pattern[str]]
    info: Mapping[str, re.Pattern[str]]
    decimal: str

    def is_used(self, has_sources: bool) -> bool:
        """Return whether the main output is read, given whether there are named outputs."""
        return not has_sources or bool(self.value or self.constraints or self.info)

    def read(self, path: Path, outputs: Mapping[str, Any]) -> Outcome:
        """Return the outcome in a file, with ``outputs``; a ValueError says why there is none."""
        if self.value is not None:
            outcome = Outcome(last_number(path, self.value, self.decimal), outputs=outputs)
        else:
            outcome = (
                Outcome(None, outputs=outputs) if outputs else self._read_line(last_line(path))
            )
        constraints = [last_number(path, pattern, self.decimal) for pattern in self.constraints]
        info: dict[str, Any] = dict(outcome.info)
        for name, pattern in self.info.items():
            if match := _last_match(path, pattern):
                try:
                    info[name] = read_number(captured(match), self.decimal)
                except ValueError:
                    info[name] = match[bool(pattern.groups)]
        return dataclasses.replace(
            outcome, constraints=[*outcome.constraints, *constraints], info=info
        )

    def _read_line(self, line: str) -> Outcome:
        """Parse a last line, which is a number or a JSON object of outputs.

        If the object has ``value``, its keys ``constraints`` and ``info`` are those of an
        `Outcome`.
        """
        if not line:
            raise ValueError("there was no output")
        if not line.startswith("{"):
            return Outcome(read_number(line, self.decimal))
        keys = ("value", "constraints", "info")
        try:
            outputs = json.loads(line)
            own = {key: outputs.pop(key) for key in keys if key in outputs}
            if "value" not in own:
                return as_outcome(outputs | own)
            for key in outputs:
                if difflib.get_close_matches(key.lower(), keys[1:], cutoff=0.85):
                    raise ValueError(f"unknown key {key!r}; {nearest(key, keys)}")
            return Outcome(**own, outputs=outputs)
        except (ValueError, TypeError, RecursionError) as error:
            raise ValueError(f"cannot use the JSON line {line[:200]!r}: {error}") from None


def last_number(path: Path, pattern: re.Pattern[str], decimal: str) -> float:
    """Return the number in a pattern's last match in a file, or raise ValueError."""
    if (match := _last_match(path, pattern)) is None:
        raise _no_match(path, pattern)
    return read_number(captured(match), decimal)


def all_numbers(path: Path, pattern: re.Pattern[str], decimal: str) -> list[float]:
    """Return the numbers in all of a pattern's matches in a file; none is a ValueError."""
    if path.stat().st_size > _LARGEST_WHOLE:
        raise ValueError(
            f"all = true reads at most {_LARGEST_WHOLE // 10**6} MB; {path.name} has more"
        )
    data = path.read_bytes()
    matches = pattern.finditer(
        _plain(data.decode(wide_encoding(data) or encoding_of(data), "replace"))
    )
    found = [
        read_number(captured(it), decimal) for it in itertools.islice(matches, MOST_NUMBERS + 1)
    ]
    if not found:
        raise _no_match(path, pattern)
    return found


def _no_match(path: Path, pattern: re.Pattern[str]) -> ValueError:
    line = last_line(path)
    found = f"its last line is {line[-200:]!r}" if line else "there was no output"
    return ValueError(f"nothing in {path.name} matches '{pattern.pattern}'; {found}")


def compile_pattern(what: str, pattern: str) -> re.Pattern[str]:
    """Compile a user's pattern, which may have one group. ``what`` names it in errors."""
    if not isinstance(pattern, str):
        raise TypeError(f"{what} must be a regular expression, as a string; got {pattern!r}")
    try:
        compiled = re.compile(pattern, re.MULTILINE)
    except (re.error, TypeError) as error:
        raise ValueError(f"{what} is not a regular expression: {pattern!r}: {error}") from None
    if compiled.groups > 1:
        raise ValueError(
            f"{what} must have one group, round the number; write the others as (?:...)"
        )
    return compiled


def last_line(path: Path) -> str:
    """Return a file's last line that is not blank, or an empty string.

    A very long line is read whole only if it looks like JSON.
    """
    for block in (_BLOCK, _LONGEST_LINE):
        text = next(filter(str.strip, _blocks_from_end(path, block)), "")
        _, newline, line = text.rstrip().rpartition("\n")
        if newline or not line.endswith("}"):
            break
    return line.strip()


def _plain(text: str) -> str:
    text = _ESCAPES.sub("", text).replace("\ufeff", "").replace("\0", "\n")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _last_match(path: Path, pattern: re.Pattern[str]) -> re.Match[str] | None:
    for text in _blocks_from_end(path):
        match = None
        for match in pattern.finditer(text):  # noqa: B007
            pass
        if match is not None:
            return match
    return None


def _blocks_from_end(path: Path, block: int = _BLOCK) -> Iterator[str]:
    """Yield overlapping blocks of a file's plain text, last first, cut at line ends if any."""
    size = path.stat().st_size
    with path.open("rb") as file:
        wide = wide_encoding(file.read(2000))
        end = size
        while end > 0:
            start = max(0, end - block) // 4 * 4
            file.seek(start)
            data = file.read(end - start + _OVERLAP)
            cut_start, cut_end = start > 0, start + len(data) < size
            encoding = wide or encoding_of(
                data[data.find(b"\n") + 1 : data.rfind(b"\n")] if cut_start else data
            )
            text = _plain(codecs.decode(data, encoding, "replace"))
            first = text.find("\n", 0, _OVERLAP // 8) + 1 if cut_start else 0
            last = text.rfind("\n", len(text) - _OVERLAP // 8) if cut_end else -1
            yield text[first : last if last > 0 else None]
            end = start
