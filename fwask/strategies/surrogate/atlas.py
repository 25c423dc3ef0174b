"""The results that the wide model sees: the best of each neighbourhood, all over the box."""

import numpy as np

from fwask._data import Data, Floats
from fwask.models.gp import (
    Encoding,
    GaussianProcess,
    fit_gp,
    length_scales_of,
    prior_log_hyperparameters,
)
from fwask.strategies.surrogate import constants as k
from fwask.strategies.surrogate.archive import Archive
from fwask.strategies.surrogate.cube import Cube

MOST_CHARTED = 150
_MOST_WELLS = 12


class Atlas(Data):
    archive: Archive
    logs: tuple[Floats, ...] = ()  # Of each model, as last fitted; see `prior_log_hyperparameters`.
    unfitted: int = 0  # Results since then.
    wells: tuple[Floats, ...] = ()  # The best points of those that have been searched.
    rival: Floats | None = None  # The best point of the next.

    @property
    def lengths(self) -> Floats:
        """Of the value's model, one for each parameter; all alike until there is one."""
        return length_scales_of(self.logs[0]) if self.logs else np.ones(self.archive.x.shape[1])

    def without_rival(self) -> "Atlas":
        return self if self.rival is None else self.with_well(self.rival).replace(rival=None)

    def with_well(self, x: Floats) -> "Atlas":
        return self.replace(wells=(*self.wells, x)[-_MOST_WELLS:])

    def extend(self, new: Archive) -> "Atlas":
        return self.replace(archive=self.archive.extend(new), unfitted=self.unfitted + len(new))

    def thinned(self, cube: Cube, noisy: bool) -> "Atlas":
        """Without the worse of each pair that is too close, or is the closest of too many.

        Under noise the later of the pair goes, since keeping the better would keep luck.
        """
        archive = self.archive if noisy else self.archive[self.archive.ranking()]
        features = Encoding(x := cube.plain(archive.x), cube.box.categorical)
        logs = self.logs[0] if self.logs else prior_log_hyperparameters(x.shape[1])
        squares = features.compare(known := features(x), known, logs)[0]
        squares[np.triu_indices(len(x))] = np.inf
        gaps, nearest = squares.min(axis=1), squares.argmin(axis=1)
        kept, least = np.ones(len(x), dtype=bool), 0 if noisy else k.CLOSEST**2
        while kept.sum() > MOST_CHARTED or (gaps.min() < least and kept.sum() > k.OPENING):
            row = gaps.argmin()
            kept[row], gaps[row], squares[:, row] = False, np.inf, np.inf
            if (bereft := kept & (nearest == row)).any():
                gaps[bereft], nearest[bereft] = squares[bereft].min(1), squares[bereft].argmin(1)
        return self.replace(archive=archive[kept])


class Fitter:
    """Fits the models of one ``ask``, each from where its last fit ended."""

    def __init__(self, atlas: Atlas, cube: Cube) -> None:
        self._atlas, self._cube, self._logs = atlas, cube, list(atlas.logs)
        self._due = atlas.unfitted >= k.REFIT_SHARE * len(atlas.archive)

    def __call__(
        self, index: int, x: Floats, targets: Floats, tilted: bool = False
    ) -> GaussianProcess:
        self._logs += [prior_log_hyperparameters(x.shape[1])] * (index + 1 - len(self._logs))
        steps = k.FIT_STEPS if self._due or index >= len(self._atlas.logs) else 0
        x, categorical = self._cube.plain(x), self._cube.box.categorical
        process = fit_gp(x, categorical, targets, self._logs[index], steps, tilted)
        self._logs[index] = process.log_hyperparameters
        return process

    @property
    def atlas(self) -> Atlas:
        unfitted = 0 if self._due else self._atlas.unfitted
        return self._atlas.replace(logs=tuple(self._logs), unfitted=unfitted)
