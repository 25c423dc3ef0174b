"""Finding the result in a program's output, in bounded memory."""

import codecs
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fwask._checks import nearest
from fwask.text.capture import captured
from fwask.text.encoding import encoding_of, wide_encoding
from fwask.text.numbers import read_number
from fwask.trial import Outcome

_BLOCK = 2**20
_OVERLAP = 2**16  # The longest match that is sure to be found.
_ESCAPES = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]")


@dataclass(frozen=True)
class Reader:
    value: re.Pattern[str] | None
    constraints: Sequence[re.Pattern[str]]
    info: Mapping[str, re.Pattern[str]]
    decimal: str

    def read(self, path: Path) -> Outcome:
        """Raises ValueError, with the cause, if the result is not there."""
        if self.value is None:
            outcome = self._read_line(last_line(path))
        else:
            outcome = Outcome(self._number(path, self.value))
        constraints = [self._number(path, pattern) for pattern in self.constraints]
        info: dict[str, Any] = dict(outcome.info)
        for name, pattern in self.info.items():
            if match := _last_match(path, pattern):
                try:
                    info[name] = read_number(captured(match), self.decimal)
                except ValueError:
                    info[name] = match[bool(pattern.groups)]
        return Outcome(outcome.value, [*outcome.constraints, *constraints], info, outcome.error)

    def _number(self, path: Path, pattern: re.Pattern[str]) -> float:
        match = _last_match(path, pattern)
        if match is None:
            line = last_line(path)
            found = f"its last line is {line[-200:]!r}" if line else "there was no output"
            raise ValueError(f"nothing in {path.name} matches '{pattern.pattern}'; {found}")
        return read_number(captured(match), self.decimal)

    def _read_line(self, line: str) -> Outcome:
        if not line:
            raise ValueError("there was no output")
        if not line.startswith("{"):
            return Outcome(read_number(line, self.decimal))
        keys = ("value", "constraints", "info")
        try:
            fields = json.loads(line)
            for key in fields.keys() - keys:
                raise ValueError(f"unknown key {key!r}; {nearest(key, keys)}")
            return Outcome(**fields)
        except (ValueError, TypeError) as error:
            raise ValueError(f"cannot use the JSON line {line[:200]!r}: {error}") from None


def compile_pattern(what: str, pattern: str) -> re.Pattern[str]:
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
    """The last line that is not blank, or nothing."""
    for text in _blocks_from_end(path):
        if text.strip():
            return text.rstrip().rpartition("\n")[2].strip()
    return ""


def _last_match(path: Path, pattern: re.Pattern[str]) -> re.Match[str] | None:
    for text in _blocks_from_end(path):
        match = None
        for match in pattern.finditer(text):  # noqa: B007
            pass
        if match is not None:
            return match
    return None


def _blocks_from_end(path: Path) -> Iterator[str]:
    """Overlapping pieces of plain text, the last first, each cut at line ends where it has any."""
    size = path.stat().st_size
    with path.open("rb") as file:
        wide = wide_encoding(file.read(2000))
        end = size
        while end > 0:
            start = max(0, end - _BLOCK) // 4 * 4
            file.seek(start)
            data = file.read(end - start + _OVERLAP)
            cut_start, cut_end = start > 0, start + len(data) < size
            encoding = wide or encoding_of(
                data[data.find(b"\n") + 1 : data.rfind(b"\n")] if cut_start else data
            )
            text = codecs.decode(data, encoding, "replace")
            text = _ESCAPES.sub("", text).replace("\ufeff", "").replace("\0", "\n")
            text = text.replace("\r\n", "\n").replace("\r", "\n")
            first = text.find("\n", 0, _OVERLAP // 8) + 1 if cut_start else 0
            last = text.rfind("\n", len(text) - _OVERLAP // 8) if cut_end else -1
            yield text[first : last if last > 0 else None]
            end = start
