"""Reading text files in the encodings that editors and spreadsheets save."""

import warnings
from pathlib import Path

from fwask._sharing import when_free
from fwask.text.encoding import wide_encoding

_LARGEST_FILE = 50 * 10**6


def size_of(path: Path) -> int:
    """Return a file's size in bytes, or 0 if it does not exist."""
    return path.stat().st_size if path.exists() else 0


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return a file's text, without a byte-order mark.

    Unless an encoding is given, a file that is not Unicode is read as Windows-1252, with a warning.
    """
    with when_free(path, lambda: path.open("rb")) as file:
        data = file.read(_LARGEST_FILE + 1)
    if len(data) > _LARGEST_FILE:
        raise ValueError(f"{path} is over the limit of {_LARGEST_FILE // 10**6} MB; split it")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or an archive; save it as CSV")
    encoding = encoding or wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"{path} is not valid {encoding}: {error}") from None
        warnings.warn(f"{path} is not UTF-8, and is read as Windows-1252", stacklevel=2)
        text = data.decode("cp1252", "replace")
    return text.lstrip("\ufeff").removesuffix("\x1a")
