"""Read the volume, the greatest von Mises stress and the deflection from CalculiX."""

import json
from pathlib import Path

section, stress, deflection, volume = "", 0.0, 0.0, 0.0
for words in filter(None, map(str.split, Path("solve.dat").read_text().splitlines())):
    if words[0].isalpha():
        section = words[0]
    elif section == "displacements":
        deflection = max(deflection, abs(float(words[2])))
    elif section == "stresses":
        xx, yy, zz, xy, xz, yz = map(float, words[2:8])
        normal = ((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2
        stress = max(stress, (normal + 3 * (xy**2 + xz**2 + yz**2)) ** 0.5)
    elif section == "total":
        volume = float(words[0])
outputs = {"volume": volume, "stress": stress, "defl": deflection}
Path("out.json").write_text(json.dumps(outputs))
