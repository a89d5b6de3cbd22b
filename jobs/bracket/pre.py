"""Turn gmsh's mesh into CalculiX's, with the fixed nodes, and the load at the tip."""

import sys
from pathlib import Path

length, load = map(float, sys.argv[1:])

nodes, elements, section = {}, [], ""
for line in Path("raw.inp").read_text().splitlines(keepends=True):
    if line.startswith("*"):
        section = line.upper()
    elif section.startswith("*NODE"):
        number, x, y, _ = line.split(",")
        nodes[int(number)] = float(x), float(y)
    elif "CPS6" in section:
        elements.append(line)

root = [number for number, (x, _) in nodes.items() if abs(x) < 1e-6]
tip = [number for number, (x, _) in nodes.items() if abs(x - length) < 1e-6]
with Path("mesh.inp").open("w") as mesh:
    mesh.write("*NODE\n")
    mesh.writelines(f"{number},{x:.8g},{y:.8g},0\n" for number, (x, y) in nodes.items())
    mesh.write("*ELEMENT, TYPE=CPS6, ELSET=EALL\n")
    mesh.writelines(elements)
    for name, members in (("FIX", root), ("TIP", tip)):
        mesh.write(f"*NSET, NSET={name}\n")
        mesh.writelines(f"{number},\n" for number in members)
Path("load.inp").write_text(f"*CLOAD\nTIP, 2, {-load / len(tip):.8g}\n")
