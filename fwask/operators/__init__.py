"""The parts that fireworks algorithms are made of, as pure, vectorized functions.

Points are rows. "2010" is Tan and Zhu's paper; "2014" is Zheng, Janecek, Li and Tan's.
"""

from fwask.operators.amplitude import amplitude_floor, amplitudes, dynamic_amplitude, spark_counts
from fwask.operators.explosion import choose_count, choose_half, explode
from fwask.operators.gaussian import gaussian_scale, gaussian_toward
from fwask.operators.mapping import map_clip, map_modulo, map_uniform
from fwask.operators.selection import select_best_worst, select_by_distance, select_elite_random

__all__ = [
    "amplitude_floor",
    "amplitudes",
    "choose_count",
    "choose_half",
    "dynamic_amplitude",
    "explode",
    "gaussian_scale",
    "gaussian_toward",
    "map_clip",
    "map_modulo",
    "map_uniform",
    "select_best_worst",
    "select_by_distance",
    "select_elite_random",
    "spark_counts",
]
