"""One local search: a centre, an amplitude and a shape, and how each adapts."""

import numpy as np

from fwask._data import Data, Floats
from fwask.strategies.surrogate.knobs import P
from fwask.strategies.surrogate.model import FIRST_WEIGHTS


class Firework(Data):
    """Explosion sparks are ``centre + amplitude * shape @ z``, with z normal, in the unit cube."""

    number: int
    centre: Floats
    amplitude: float
    shape: Floats  # Over the ordered coordinates; its determinant is 1.
    scattered: bool  # Whether it opens with sparks all over the box.
    pace: float = 1.0  # Of adaptation.
    rank: tuple[float, float] = (np.inf, np.inf)  # The centre's violation and value.
    weights: Floats = __import__("dataclasses").field(default_factory=lambda: FIRST_WEIGHTS[None])  # Of each model's kernel.
    trust: float = 0.5
    reach: float = 1.0
    results: int = 0
    unfitted: int = 0  # Results since the last fit.
    unguided: float = 1  # Sparks since the last guiding spark.
    checked: tuple[int, float, float] = (0, np.inf, np.inf)  # Results and rank at the last check.

    @property
    def rate(self) -> float:
        """How much one result counts."""
        return self.pace * 2 / (len(self.shape) + 2)


def next_amplitude(firework: Firework, guided, improved, steps: Floats) -> float:
    rate = firework.rate
    n = int((~guided).sum())
    wins = int((improved & ~guided).sum())
    change = rate * (P.up * wins - P.down * (n - wins) * np.exp(P.calm * (2 * firework.trust - 1)))
    change = float(np.clip(change, -P.smax, P.smax))
    if (guided & improved).any():
        step = steps[guided & improved].max()
        change += min(1, P.follow * rate * 2 * max(1, len(guided)/2)) * np.log(np.clip(step * P.ftarget, P.flo, P.fhi))
    elif guided.any():
        change -= rate * P.gdown
    return float(min(0.3, firework.amplitude * np.exp(change)))


def next_shape(shape: Floats, hessian: Floats, rate: float) -> Floats:
    """Stretch the shape part of the way to where the Hessian, in whitened coordinates, is round."""
    curvatures, directions = np.linalg.eigh(hessian)
    logs = np.log(np.abs(curvatures) + 1e-300)
    logs = np.clip(logs - np.median(logs), -np.log(P.sclip), np.log(P.sclip))
    stretch = np.exp(-min(0.5, P.srate * rate) / 2 * (logs - logs.mean()))
    stretched: Floats = shape @ (directions * stretch) @ directions.T
    return stretched
