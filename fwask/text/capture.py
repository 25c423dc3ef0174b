"""Extracting the whole number that a regular expression's group has matched."""

import re

_MINUS = "\N{MINUS SIGN}"
_ALPHABET = frozenset(f"0123456789.,_'+-{_MINUS}eEdDqQ")
_LONGEST = 400  # Characters of a number on either side of the group: any float, in full.
_CONTEXT = 200

# The group's first word, unless another number follows it.
_WRAPPED = re.compile(
    rf"""[\s"'(\[{{]*(?P<word>[^\s"'()\[\]{{}};|]+?)[.:]?
    (?:\s*\Z|\s*(?:[;|)\]}}"']|,(?!\d))[,;|)\]}}"']*+(?![\s"'(\[{{]*[+\-{_MINUS}]?\.?\d))""",
    re.VERBOSE,
)
# A number in any notation. One that is not in ours is refused later, rather than read in part.
_ANY_NUMBER = re.compile(
    rf"""[+\-{_MINUS}]?(?:
        \d*[.,]\d+[+-]\d{{3,4}}
        | (?:\d+(?:\.\d+)*\.? | \.\d+ | \d+,\d+
            | [1-9]\d{{0,2}}(?:[,_']\d{{2,3}})*[,_']\d{{3}}(?:\.\d+)?
            | [1-9]\d{{0,2}}(?:\.\d{{3}})+,\d+
        )(?:[edq][+\-{_MINUS}]?\d+)?
    )""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_CUT_BEFORE = re.compile(r"(?:\d\.?|\d[+-]|[\d.][eEdDqQ][+-])\Z")
_CUT_AFTER = re.compile(r"\.?\d")


def captured(match: re.Match[str]) -> str:
    """Return a match's group, stripped of punctuation and widened to any number that it cuts.

    It is never widened into what the pattern spells out.

    >>> captured(re.search(r"loss: (\\S+)", "loss: 0.25, n: 3"))
    '0.25'
    >>> [captured(re.search(pattern, "dip -1.5e-3")) for pattern in (r"([\\d.]+)", r"-(\\S+)")]
    ['-1.5e-3', '1.5e-3']
    """
    text, span = match.string, match.span(bool(match.re.groups))
    if span[0] < 0 or not (word := _WRAPPED.match(text, *span)):
        return text[span[0] : span[1]]
    start, end = first, last = word.span("word")
    while start - first < _LONGEST and first and text[first - 1] in _ALPHABET:
        if first <= span[0] and not _leaves_open(match, first):
            break
        first -= 1
    while last - end < _LONGEST and last < len(text) and text[last] in _ALPHABET:
        if last >= span[1] and not _leaves_open(match, last):
            break
        last += 1
    if (first, last) == (start, end):
        return text[start:end]
    starts = [i for i in range(first, start + 1) if i == start or _can_begin(text, i)]
    ends = [i for i in range(last, end - 1, -1) if i == end or text[i - 1].isdigit()]
    for i in (i for i in starts if not _CUT_BEFORE.search(text, max(first, i - 3), i)):
        for j in (j for j in ends if not _CUT_AFTER.match(text, j, last)):
            if _ANY_NUMBER.fullmatch(text, i, j):
                return text[i:j]
    return text[first:last] if text[start:end][-1].isdigit() else text[start:end]


def _can_begin(text: str, i: int) -> bool:
    """Return whether a number can start at ``text[i]``.

    A hyphen or a full stop after a word is no sign or decimal point.
    """
    before = text[i - 1 : i]
    return text[i].isdigit() or not (before.isalnum() or before in ("_", "+", "-", text[i]))


def _leaves_open(match: re.Match[str], place: int) -> bool:
    """Return whether the pattern would capture the same group with text inserted at ``place``."""
    group = int(bool(match.re.groups))
    (start, end), (first, last) = match.span(group), match.span()
    if not first <= place <= last:
        return True
    offset, left = max(0, first - _CONTEXT), place <= start
    before, after = match.string[offset:place], match.string[place : last + _CONTEXT]
    for filler in ("x", "x " if left else " x"):
        shift = len(filler) * left - offset
        begin = first - offset + len(filler) * (place == first)
        again = match.re.match(before + filler + after, begin)
        same = again is not None and again.span(group) == (start + shift, end + shift)
        if again and same and (place == last or again.end() >= last - offset + len(filler)):
            return True
    return False
