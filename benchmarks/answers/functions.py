"""Generated objectives on the unit cube, from smooth to rugged, and searches of them."""

import numpy as np

import fwask
from benchmarks.answers.features import decorate, printed


def _bowl(rng, d):
    weights, centre = 10 ** rng.uniform(-1.5, 0, d), rng.uniform(0.1, 0.9, d)
    mixing = np.eye(d) + 0.5 * rng.normal(size=(d, d)) / np.sqrt(d)
    return lambda u: 1 + np.square((u - centre) * weights @ mixing).sum(axis=-1)


def _sizing(rng, d):
    """A sum of products of powers, as in the mass and the compliance of a structure."""
    powers = rng.normal(size=(4, d)) * (rng.random((4, d)) < 0.6) * 10 ** rng.uniform(-0.7, 0.2, d)
    return lambda u: np.exp(np.log(0.4 + 1.6 * u) @ powers.T).sum(axis=-1)


def _waves(rng, d):
    frequencies = rng.normal(size=(d, 8)) * 10 ** rng.uniform(-0.7, 0.6, (d, 1))
    phases = rng.uniform(0, 7, 8)
    return lambda u: 10 + np.sin(u @ frequencies + phases).sum(axis=-1)


def _cliffs(rng, d):
    """A gentle bowl with steep rises toward some bounds, as where a flow separates."""
    bowl, edges = _bowl(rng, d), rng.uniform(0.1, 0.35, d)
    sides, heights = rng.choice([-1, 1], d), (rng.random(d) < 0.4) * rng.uniform(0, 2, d)
    return lambda u: (
        bowl(u) + (heights / (1 + np.exp(25 * (edges - sides * (u - 0.5))))).sum(axis=-1)
    )


def _worst_case(rng, d):
    slopes, centre = rng.normal(size=(d, d + 2)) * 10 ** rng.uniform(-1, 0, (d, 1)), rng.random(d)
    return lambda u: 2 + np.abs((u - centre) @ slopes).max(axis=-1)


def _valley(rng, d):
    centre, steep = rng.uniform(0.3, 0.7, d), 10 ** rng.uniform(0, 2, d - 1)

    def valley(u):
        z = 3 * (u - centre) + 1
        return 1 + (steep * (z[..., 1:] - z[..., :-1] ** 2) ** 2 + (z[..., :-1] - 1) ** 2).sum(
            axis=-1
        )

    return valley


FAMILIES = (_bowl, _sizing, _waves, _cliffs, _worst_case, _valley)


class Problem:
    """A generated objective over reals, perhaps with an integer, a choice, a limit and failures."""

    def __init__(self, seed: int) -> None:
        self.seed, self.rng = seed, (rng := np.random.default_rng([2, seed]))
        self.d = d = int(rng.choice([2, 3, 4, 6, 8, 12, 16]))
        self._function, self._digits = FAMILIES[seed % len(FAMILIES)](rng, d), rng.integers(4, 13)
        self.names = [f"p{i}" for i in range(d)]
        space = dict.fromkeys(self.names, fwask.Real(0, 1))
        self._levels = int(rng.integers(4, 12)) if rng.random() < 0.3 else 0
        self._offset = self._function(rng.random((50, d))).std() * rng.uniform(0.2, 1.5)
        self.objective, self.space, self.more = decorate(
            self._simulate, space, {self.names[-1]: 0.7}, rng
        )
        if self._levels:
            self.space["p0"] = fwask.Integer(0, self._levels)
            self.more.get("x0", {})["p0"] = self._levels // 2
        if rng.random() < 0.3:
            self.more["subject_to"] = "load <= 0.55"
        self.budget = int(rng.choice([6, 12, 20]) * (d + 2))

    def truth(self, units):
        """Return the objective at points of the unit cube, whose last column may be the choice."""
        u = np.array(units[..., : self.d])
        if self._levels:
            u[..., 0] = (
                np.minimum(np.floor(u[..., 0] * (self._levels + 1)), self._levels) / self._levels
            )
        return self._function(u) + self._offset * ("kind" in self.space) * (units[..., -1] < 0.5)

    def point(self, units) -> dict:
        x = dict(zip(self.names, units.tolist(), strict=False))
        x |= {"p0": min(int(units[0] * (self._levels + 1)), self._levels)} if self._levels else {}
        return x | (
            {"kind": "wrong" if units[-1] < 0.5 else "right"} if "kind" in self.space else {}
        )

    def units(self, x: dict):
        u = np.array([{"wrong": 0.25, "right": 0.75}.get(it, it) for it in x.values()], dtype=float)
        u[0] = (u[0] + 0.5) / (self._levels + 1) if self._levels else u[0]
        return u

    def printed_truth(self, units) -> float:
        return printed(self.truth(units), self._digits)

    def sample(self, count: int) -> fwask.Result:
        """Return the result of a Latin hypercube."""
        from scipy.stats.qmc import LatinHypercube

        optimizer = fwask.Optimizer(self.space, minimize="cost")
        for x in map(self.point, LatinHypercube(len(self.space), seed=self.seed).random(count)):
            optimizer.add(x, self.objective(x))
        return optimizer.result()

    def total_indices(self):
        """Return the total Sobol indices, by Jansen's estimator."""
        a, b = np.random.default_rng(0).random((2, 20_000, len(self.space)))
        changes = [
            self.truth(a) - self.truth(np.where(it, b, a)) for it in np.eye(a.shape[1], dtype=bool)
        ]
        return np.mean(np.square(changes), axis=1) / (2 * self.truth(a).var())

    def _simulate(self, x):
        u = self.units(x)
        return {
            "cost": self.printed_truth(u),
            "load": u[: self.d].mean() + u[1] ** 2 / 4,
        }
