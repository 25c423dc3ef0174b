"""Shape a cooling fin from a vector of thicknesses, to carry the most heat for its metal."""

import numpy as np

import fwask

SEGMENTS = 12


def simulate(x):
    """Solve the fin equation by finite elements, for a base that is 1 K above the air."""
    length = x["fin"]["length"] / SEGMENTS
    along = x["conductivity"] * 1e-3 * x["fin"]["thickness"] / length
    to_air = 2 * x["convection"] * length
    matrix = np.zeros((SEGMENTS + 1, SEGMENTS + 1))
    for i, conductance in enumerate(along):
        matrix[i : i + 2, i : i + 2] += conductance * np.array([[1, -1], [-1, 1]])
        matrix[i : i + 2, i : i + 2] += to_air / 6 * np.array([[2, 1], [1, 2]])
    temperature = np.append(1, np.linalg.solve(matrix[1:, 1:], -matrix[1:, 0]))
    return {"heat": matrix[0] @ temperature, "tip": temperature[-1]}


space = {
    "fin": {
        "thickness": fwask.Real(0.2, 5, size=SEGMENTS),  # In mm, from the base to the tip.
        "length": 0.1,
    },
    "conductivity": 200,
    "convection": 50,
}
result = fwask.optimize(
    simulate,
    space,
    120,
    maximize="heat",
    subject_to=["mean(fin.thickness) <= 1.5", "diff(fin.thickness) <= 0"],
    x0={"fin": {"thickness": 1.5}},  # A plain plate.
    seed=0,
)
print(f"{result.fun / result.trials[0].value - 1:.1%} more heat than a plate, with these in mm:")
print(result.x["fin"]["thickness"].round(2))
