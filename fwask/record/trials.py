"""A view of a history as a sequence of trials."""

from collections.abc import Iterator, Sequence
from typing import overload

from fwask.record.display import as_html, short_table
from fwask.record.history import History
from fwask.record.wording import aligned
from fwask.trial import Trial


class Trials(Sequence[Trial]):
    """A history as a read-only list, which makes each `Trial` when it is looked at."""

    def __init__(self, history: History) -> None:
        self._history = history

    def __len__(self) -> int:
        return self._history.count

    @overload
    def __getitem__(self, index: int) -> Trial: ...
    @overload
    def __getitem__(self, index: slice) -> list[Trial]: ...
    def __getitem__(self, index: int | slice) -> Trial | list[Trial]:
        rows = range(len(self))[index]
        if isinstance(rows, range):
            return [self._history.trial(row) for row in rows]
        return self._history.trial(rows)

    def __iter__(self) -> Iterator[Trial]:
        return map(self._history.trial, range(len(self)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return "\n".join([*aligned(short_table(self._history)), f"{len(self):,} trials"])

    def _repr_html_(self) -> str:
        header, *rows = short_table(self._history)
        return as_html(header, rows, f"{len(self):,} trials")
