"""``{{name}}`` and ``{{name:format}}`` in arguments and input files."""

import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fwask._checks import nearest
from fwask.space.digits import fitting
from fwask.text.encoding import encoding_of

_BRACES = re.compile(r"\{\{([^{}\r\n]*)\}\}")
# What is meant as a name, so that a nested list such as {{1, 2}} is left alone.
_LIKE_A_NAME = re.compile(r"[^\W\d][^,]*")


@dataclass(frozen=True)
class Placeholder:
    text: str
    name: str
    style: str

    def write(self, value: Any) -> str:
        if isinstance(value, float) and not self.style:
            return repr(fitting(float(value)))
        return format(value, self.style)


@dataclass(frozen=True)
class Template:
    where: str  # For messages.
    text: str
    encoding: str = "utf-8"

    @classmethod
    def decode(cls, where: str, data: bytes) -> "Template":
        encoding = encoding_of(data)
        return cls(where, data.decode(encoding), encoding)

    def placeholders(self, names: Collection[str]) -> Iterator[Placeholder]:
        """The distinct ones. An unknown name is an error."""
        found = (self._read(braces, names) for braces in _BRACES.finditer(self.text))
        return iter(dict.fromkeys(filter(None, found)))

    def render(self, values: Mapping[str, Any], decimal: str = ".") -> str:
        """Fill it in, in one pass: a value that looks like a placeholder stays as it is."""

        def fill(braces: re.Match[str]) -> str:
            if (placeholder := self._read(braces, values)) is None:
                return braces[0]
            value = values[placeholder.name]
            text = self.write(placeholder, value)
            return text.replace(".", decimal) if isinstance(value, float) else text

        return _BRACES.sub(fill, self.text)

    def write(self, placeholder: Placeholder, value: Any) -> str:
        try:
            text = placeholder.write(value)
            text.encode(self.encoding, "surrogateescape")
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"{self.where}: cannot write {value!r} as {placeholder.text}: {error}"
            ) from None
        return text

    def _read(self, braces: re.Match[str], names: Collection[str]) -> Placeholder | None:
        """A parameter's name may hold any character, a colon too."""
        inside = braces[1]
        splits = [(inside, ""), inside.partition(":")[::2], inside.rpartition(":")[::2]]
        for name, style in splits:
            if name.strip() in names:
                return Placeholder(braces[0], name.strip(), style)
        name = splits[1][0].strip()
        misspelt = "," not in name and difflib.get_close_matches(name, names, cutoff=0.75)
        if misspelt or _LIKE_A_NAME.fullmatch(name):
            raise ValueError(
                f"{self.where}: unknown parameter in {braces[0]}; {nearest(name, names)}"
            )
        return None
