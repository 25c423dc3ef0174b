"""The families of the scoreboard, in the order of its table."""

from benchmarks.scoreboard.families import (
    bbob,
    cases,
    designs,
    discrete,
    equalities,
    fits,
    fronts,
    large,
    noise,
    optima,
    rough,
    tuning,
)

FAMILIES = {
    "tuning": tuning.FAMILY,
    "optima": optima.FAMILY,
    "fits": fits.FAMILY,
    "designs": designs.FAMILY,
    "equalities": equalities.FAMILY,
    "discrete": discrete.FAMILY,
    "large": large.FAMILY,
    "huge": large.HUGE_FAMILY,
    "fronts": fronts.FAMILY,
    "noise": noise.FAMILY,
    "bbob": bbob.FAMILY,
    "cases": cases.FAMILY,
    "rough": rough.FAMILY,
}
# The others run only if they are named.
USUAL = [name for name in FAMILIES if name not in ("huge", "cases", "rough")]
