"""Write mesh.inp for a tapered plate. Usage: mesh.py CELLS "DEPTH DEPTH ...", from the root on."""

import sys

LENGTH, ASPECT = 400, 4  # In mm; and the cells along the plate for each one across it.

across, depths = int(sys.argv[1]), [float(it) for it in sys.argv[2].split()]
along, spans = ASPECT * across, len(depths) - 1


def node(i, j):
    return 1 + i * (across + 1) + j


def depth_at(share):
    span = min(int(share * spans), spans - 1)
    return depths[span] + (share * spans - span) * (depths[span + 1] - depths[span])


lines = ["*NODE, NSET=NALL"]
for i in range(along + 1):
    for j in range(across + 1):
        x, y = LENGTH * i / along, depth_at(i / along) * (j / across - 1)
        lines.append(f"{node(i, j)}, {x:.6f}, {y:.6f}, 0")
lines.append("*ELEMENT, TYPE=CPS4, ELSET=PLATE")
for i in range(along):
    for j in range(across):
        corners = node(i, j), node(i + 1, j), node(i + 1, j + 1), node(i, j + 1)
        lines.append(", ".join(map(str, (node(i, j), *corners))))

# The stress is read at the top edge, in the middle of each span, where it is not singular.
gauges = (node(int((span + 0.5) / spans * along), across - 1) for span in range(spans))
lines += ["*ELSET, ELSET=GAUGES", *map(str, gauges)]
lines += ["*NSET, NSET=ROOT", *(str(node(0, j)) for j in range(across + 1))]
lines += ["*NSET, NSET=LOADED", str(node(along, across))]
lines += ["*NSET, NSET=TIP", str(node(along, 0))]
with open("mesh.inp", "w") as file:
    file.write("\n".join(lines) + "\n")
