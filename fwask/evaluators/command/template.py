"""``{{name}}`` and ``{{name:format}}`` in arguments and input files."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fwask._checks import nearest
from fwask.evaluators.command.text import encoding_of

# A name has a letter in it and no comma, so that a nested list such as {{1, 2}} is left alone.
_PLACEHOLDER = re.compile(r"\{\{\s*([^\W\d][^{}:,\r\n]*?)\s*(?::([^{}\r\n]*))?\}\}")


@dataclass(frozen=True)
class Template:
    where: str  # For messages.
    text: str
    encoding: str = "utf-8"

    @classmethod
    def decode(cls, where: str, data: bytes) -> "Template":
        encoding = encoding_of(data)
        return cls(where, data.decode(encoding), encoding)

    def render(self, values: Mapping[str, Any], decimal: str = ".") -> str:
        """Fill it in, in one pass: a value that looks like a placeholder stays as it is."""

        def fill(match: re.Match[str]) -> str:
            name, style = match[1], match[2] or ""
            if name not in values:
                raise ValueError(
                    f"{self.where}: unknown parameter in {match[0]}; {nearest(name, values)}"
                )
            try:
                text = format(values[name], style)
                text.encode(self.encoding, "surrogateescape")
            except (ValueError, TypeError) as error:
                raise ValueError(
                    f"{self.where}: cannot write {values[name]!r} as {match[0]}: {error}"
                ) from None
            return text.replace(".", decimal) if isinstance(values[name], float) else text

        return _PLACEHOLDER.sub(fill, self.text)
