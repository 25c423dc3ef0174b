"""The parts of the model's kernel: each is one way in which nearby values may be alike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwask._data import Floats

FIRST_WEIGHTS = np.array(
    [
        1.0,  # Linear, with a level for each choice.
        1.0,  # Round, |u|^2: a curvature that the coordinates have already made even.
        0.1,  # Separable: a curvature for each parameter.
        0.3,  # Quadratic.
        0.005,  # Cubic, which lets a valley bend.
        0.004,  # Tapered, |u|^2 u: a round curvature that grows in one direction.
        0.1,  # Rough: Matern 5/2.
        1e-4,  # Noise.
        1e-3,  # Noise that grows with distance,
        2e-4,  # and faster, as the remainder of a Taylor series does.
        1e-4,  # Noise that grows with the value, so that the best results count most.
    ]
)
SMOOTH = 7  # The parts that are not noise.
_LENGTH = 2.7  # Of the Matern part.
DECAY = 5 / _LENGTH**2
MISMATCH = 0.5  # The squared distance between two different choices.


@dataclass(frozen=True)
class Points:
    """Points as a model sees them."""

    u: Floats  # (n, d): the ordered coordinates, about a centre and of size about 1.
    choices: Floats  # (n, c): the categorical ones.

    @cached_property
    def squares(self) -> Floats:
        squares: Floats = np.einsum("ij,ij->i", self.u, self.u)
        return squares


def smooth_parts(a: Points, b: Points, axes: Floats) -> Floats:
    """Shape ``(7, len(a), len(b))``. This is most of the cost of a fit, so it works in place."""
    parts = np.empty((SMOOTH, len(a.u), len(b.u)))
    linear, round_, separable, quadratic, cubic, tapered, rough = parts
    np.matmul(a.u, b.u.T.copy(), out=linear)
    r = a.squares[:, None] + b.squares
    r -= linear
    r -= linear
    np.multiply(linear, linear, out=quadratic)
    np.multiply(quadratic, linear, out=cubic)
    np.matmul(np.square(a.u @ axes.T), np.square(axes @ b.u.T), out=separable)
    np.multiply(a.squares[:, None], b.squares, out=round_)
    np.multiply(round_, linear, out=tapered)
    linear += 1
    if count := a.choices.shape[1]:
        same = matches(a.choices, b.choices)
        linear += same
        r += MISMATCH * (count - same)
    r *= DECAY
    np.sqrt(np.abs(r, out=r), out=r)
    np.exp(np.negative(r, out=rough), out=rough)
    polynomial = r * (1 / 3)
    polynomial += 1
    polynomial *= r
    polynomial += 1
    rough *= polynomial
    return parts


def matches(a: Floats, b: Floats) -> Floats:
    """How many choices each row of one has in common with each row of the other."""
    same, left = np.zeros((len(a), len(b))), b.astype(float)
    while len(b) and (level := left.min(axis=0)).min() < np.inf:  # Each column's, in turn.
        same += (a == level).astype(np.float32) @ (b == level).astype(np.float32).T
        left[left == level] = np.inf
    return same


def noise_parts(points: Points, sizes: Floats) -> Floats:
    """Shape ``(4, n)``, given the size of each value."""
    squares = points.squares
    return np.array([np.ones(len(sizes)), squares, squares**2.5, (sizes / (1 + sizes)) ** 2])


def prior_variance(points: Points, axes: Floats, weights: Floats) -> Floats:
    """The weighted smooth parts, between each point and itself."""
    linear, round_, separable, quadratic, cubic, tapered, rough = weights[:SMOOTH]
    squares, along = points.squares, np.square(points.u @ axes.T)
    prior: Floats = linear * (1 + squares + points.choices.shape[1]) + rough
    prior += (round_ + quadratic + (cubic + tapered) * squares) * squares**2
    prior += separable * np.einsum("ij,ij->i", along, along)
    return prior
