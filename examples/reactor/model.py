"""A batch reactor in which A turns into B, and B into waste, at rates by Arrhenius's law."""

import numpy as np

GAS_CONSTANT = 8.314e-3  # In kJ/(mol K).
MINUTES = np.linspace(0, 120, 481)


def simulate(x):
    """Return the concentration of B over time. The case has put kelvin and charge into x."""
    inverse = (1 / x["kelvin"] - 1 / 330) / GAS_CONSTANT
    first, second = x["rate"] * np.exp(-x["energy"] * inverse)
    # The solution is a difference of exponentials. This form holds for equal rates too.
    gap = np.maximum(abs(first - second) * MINUTES, 1e-12)
    decay = np.exp(-min(first, second) * MINUTES) * -np.expm1(-gap) / gap
    return {"minutes": MINUTES, "b": x["charge"] * first * MINUTES * decay}
