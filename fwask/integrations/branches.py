"""Inferring a space's ``when`` conditions from which parameters each of its trials had."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence


def infer_conditions(
    points: Sequence[Mapping[str, float]], unordered: Collection[str]
) -> dict[str, str]:
    """Return a ``when`` for each parameter whose presence one commoner parameter explains.

    The choices, named in ``unordered``, are held as their indices, and are preferred as parents.
    At a value of the parent that has not been seen yet, the child is active.
    """
    counts, conditions = Counter(name for point in points for name in point), {}
    for child in (name for name, count in counts.items() if count < len(points)):
        parents = [name for name in counts if counts[name] > counts[child] and "`" not in name]
        parents.sort(key=lambda name: (name not in unordered, counts[name], name))
        found = (_condition(points, child, it, it in unordered) for it in parents if it)
        if when := next(filter(None, found), None):
            conditions[child] = when
    return conditions


def _condition(
    points: Sequence[Mapping[str, float]], child: str, parent: str, unordered: bool
) -> str | None:
    if any(parent not in point for point in points if child in point):
        return None
    on = {point[parent] for point in points if child in point}
    off = {point[parent] for point in points if parent in point and child not in point}
    if unordered:
        return None if on & off or len(off) > 200 else f"`{parent}` not in {sorted(off)}"
    if not all(isinstance(value, int) for value in on | off):
        return None
    if max(off) < min(on):
        return f"`{parent}` > {max(off)}"
    return f"`{parent}` < {min(off)}" if max(on) < min(off) else None
