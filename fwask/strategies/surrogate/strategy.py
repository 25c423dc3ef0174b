from dataclasses import dataclass
import numpy as np
from fwask._data import Data, Floats, Ints
from fwask.strategies.base import Strategy
from fwask.strategies.state import Sparks, State
from fwask.strategies.surrogate.knobs import P
from fwask.strategies.surrogate.archive import Archive
from fwask.strategies.surrogate.firework import *
from fwask.strategies.surrogate.model import *
from fwask.strategies.surrogate.guide import *
from fwask.strategies.surrogate.warps import warp


class Sky(Data):
    archive: Archive
    fireworks: tuple
    launched: int
    notes: dict


@dataclass(frozen=True)
class SurrogateFWA(Strategy):
    def propose(self, state, n, rng, allowed):
        d = state.box.dimension
        sky = state.memory or Sky(Archive(np.empty((0, d)), np.empty(0), np.empty((0, 0)), np.empty(0, int)), (), 0, {})
        fireworks = sorted(sky.fireworks, key=lambda f: f.rank)
        launched, sparks, i = sky.launched, state.pending[:0], 0
        notes = dict(sky.notes)
        while len(sparks) < n:
            if i == len(fireworks):
                fireworks.append(Firework(launched, rng.random(d), P.a0, np.eye(d), launched == 0 and P.opening or not P.local, pace=1 if launched == 0 else 1 / P.slow))
                launched += 1
            f = fireworks[i]
            mine = state.pending[state.pending.source == f.number]
            k = min(n - len(sparks), max(8, P.cap * d) - len(mine))
            if k > 0:
                f, new = self.explode(f, sky.archive, k, rng, (mine.x - state.box.lower) / state.box.side, mine.kind)
                for j in range(k): notes[state.next_id + len(sparks) + j] = (f.rank, f.centre)
                sparks += new
                fireworks[i] = f
            i += 1
        return Sky(sky.archive, tuple(fireworks), launched, notes), sparks.replace(x=state.box.lower + sparks.x * state.box.side)

    def explode(self, f, archive, k, rng, pend, pkind):
        d = len(f.centre)
        if f.results < d + 2:
            x = rng.random((k, d)) if f.scattered else np.clip(f.centre + f.amplitude * rng.standard_normal((k, d)), 0, 1)
            return f, Sparks.of(x, "initial", f.number)
        a = archive if P.share else archive[archive.source == f.number]
        S = f.amplitude * f.shape
        z = np.linalg.solve(S, (a.x - f.centre).T).T
        r2 = np.einsum("ij,ij->i", z, z)
        m = int(min(P.nmax, max(P.nmul * (d + 1) * (d + 2) / 2, P.nmin * (d + 1))))
        near = np.argsort(r2)[:m]
        y = a.values[near]
        scale = np.sqrt(r2[near].mean()) + 1e-100
        pts = Points(z[near] / scale, np.empty((len(near), 0)))
        axes = S / np.linalg.norm(S, axis=1, keepdims=True)
        model = fit(pts, axes, *warp(y), f.weights[0], max(1, min(P.mfit, f.unfitted // 2)))
        none = np.empty(0)
        expand = lambda u: model.expand(u, none)
        S = S * scale
        sparks = Sparks.of(np.empty((0, d)), "")
        g = np.zeros(d)
        share = min(0.8, P.g0 * np.exp(P.g1 * (2 * f.trust - 1)) * 1.5)
        unguided = f.unguided + k * share
        want = min(P.gmax, k, int(unguided)) if f.unfitted else 0
        unguided = min(unguided, 1.5)
        known = np.concatenate([pts.u, np.linalg.solve(S, (pend - f.centre).T).T])
        radius = P.reach * f.reach * np.sqrt(d) / scale
        g = newton(expand, S, -f.centre, 1 - f.centre, np.zeros(d, bool), np.zeros(d), radius)
        for j in range(3):
            if len(sparks) >= want: break
            u = g * (1, P.extra, 0.5)[j] if f.trust > 0.5 else g * (1, 0.5, P.extra)[j]
            gap = np.sqrt(((known - u) ** 2).sum(axis=1))
            if gap.min() > max(1e-4 * np.sqrt(d) / scale, 0.05 * np.sqrt(u @ u)) and gap[len(near):].min(initial=np.inf) > P.switch * np.sqrt(u @ u):
                sparks += Sparks.of(np.clip(f.centre + S @ u, 0, 1)[None], "guiding" if j == 0 else "line", f.number)
                known = np.vstack([known, u])
                unguided = max(0, unguided - 1)
            if k + len(pend) < 4: break
        k -= len(sparks)
        if k:
            x = np.clip(f.centre + ((P.shift + P.shift1 * f.trust) * g + rng.standard_normal((k * P.cands, d)) / scale) @ S.T, 0, 1)
            mean, sd = model.predict(Points(np.linalg.solve(S, (x - f.centre).T).T, np.empty((len(x), 0))))
            best = (mean - (P.kappa + P.kap1 * (2 * f.trust - 1)) * sd).reshape(k, -1).argmin(axis=1)
            sparks += Sparks.of(x.reshape(k, -1, d)[np.arange(k), best], "explosion", f.number)
        shape = next_shape(f.shape, expand(np.zeros(d))[2], f.rate * min(f.unfitted, 64) * np.exp(P.sq * (2 * f.trust - 1))) if f.unfitted else f.shape
        sv = np.linalg.svd(shape, compute_uv=False)
        if sv[0] > 1e9 * sv[-1]: shape = f.shape
        return f.replace(shape=shape, weights=model.next_weights[None], unfitted=0, unguided=unguided), sparks

    def learn(self, state, sparks, values, constraints, rng):
        sky = state.memory
        d = state.box.dimension
        x = (sparks.x - state.box.lower) / state.box.side
        archive = sky.archive.extend(Archive(x, values, constraints, sparks.source))
        notes = dict(sky.notes)
        then = [notes.pop(i) for i in sparks.ids.tolist()]
        out = []
        for f in sky.fireworks:
            rows = np.flatnonzero(sparks.source == f.number)
            if not len(rows):
                out.append(f); continue
            rr = rows[(sparks.kind[rows] != "initial") & (sparks.kind[rows] != "line")]
            amp = f.amplitude
            if len(rr):
                improved = np.array([(0, values[r]) < then[r][0] for r in rr])
                steps = np.linalg.norm(np.linalg.solve(f.amplitude * f.shape, (x[rr] - np.array([then[r][1] for r in rr])).T), axis=0) / np.sqrt(d)
                amp = next_amplitude(f, sparks.kind[rr] == "guiding", improved, steps)
                for won, step in zip(improved[sparks.kind[rr] == "guiding"], steps[sparks.kind[rr] == "guiding"]):
                    reach = f.reach * (np.exp(P.rup) if step > 0.8 * P.reach * f.reach else 1) if won else f.reach * np.exp(-P.rdown)
                    f = f.replace(trust=f.trust + P.tr * (won - f.trust), reach=float(np.clip(reach, 0.3, P.rmax)))
            b = rows[values[rows].argmin()]
            f = f.replace(amplitude=amp, results=f.results + len(rows), unfitted=f.unfitted + len(rows))
            if (0, values[b]) < f.rank:
                f = f.replace(centre=x[b], rank=(0.0, float(values[b])))
            own = archive.values[archive.source == f.number][-(d + 6):]
            dead = amp < 1e-14 or (f.results > 2 * d + 8 and np.median(own) - f.rank[1] <= P.flat * abs(f.rank[1]))
            if f.results - f.checked[0] >= P.win * (d + 2):
                dead |= f.checked[2] - f.rank[1] < P.gap * (f.rank[1] - state.best_value)
                f = f.replace(checked=(f.results, *f.rank))
            if not dead: out.append(f)
            elif P.share:
                archive = archive[(archive.source != f.number) | (np.sqrt(((archive.x - f.centre) ** 2).mean(axis=1)) > 0.05)]
            else: archive = archive[archive.source != f.number]
        return Sky(archive, tuple(out), sky.launched, notes)
