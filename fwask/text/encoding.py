"""Detecting the encoding of text."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def wide_encoding(start: bytes) -> str | None:
    """Detect UTF-16 or UTF-32 from a byte-order mark or from zero bytes; else return None.

    The encoding returned decodes the mark to U+FEFF.
    """
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:2000:2], start[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return encoding
    return None


def encoding_of(data: bytes) -> str:
    """Return an encoding that round-trips these bytes: UTF-16 or -32, UTF-8, or else Latin-1."""
    for encoding in filter(None, (wide_encoding(data), "utf-8")):
        try:
            data.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"
