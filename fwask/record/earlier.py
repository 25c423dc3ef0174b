"""The results of an earlier study, as a warm start places them in this run's space."""

from collections.abc import Sequence
from dataclasses import dataclass

from fwask._data import Floats
from fwask.trial import Outcome


@dataclass(frozen=True, eq=False)
class EarlierStudy:
    """A warm start: its name, a digest of its record, and its results placed in this space."""

    name: str
    digest: str
    placed: Sequence[tuple[Floats, Outcome]]
