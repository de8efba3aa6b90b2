"""Stand in for a drone's radio: print its ranges to the anchors, in swarmfix's line format.

    python examples/simulated_tag.py anchors.csv | swarmfix agent site --node drone

The drone circles the middle of the anchors at 0.5 m/s, 2 m out. The ranges have 5 cm of noise.
"""

import csv
import math
import os
import random
import sys
import time
from contextlib import suppress
from pathlib import Path
from statistics import mean
from urllib.parse import quote

RADIUS, SPEED, NOISE, INTERVAL = 2.0, 0.5, 0.05, 0.1


def main(path: str) -> None:
    """Print until the reader has gone."""
    rows = csv.DictReader(Path(path).read_text(encoding="utf-8-sig").splitlines())
    anchors = {row["node"]: [float(row[axis]) for axis in "xyz"] for row in rows}
    x, y, z = (mean(values) for values in zip(*anchors.values(), strict=True))
    while True:
        angle = time.monotonic() * SPEED / RADIUS
        drone = x + RADIUS * math.cos(angle), y + RADIUS * math.sin(angle), z
        for name, place in anchors.items():
            metres = random.gauss(math.dist(drone, place), NOISE)
            os.write(sys.stdout.fileno(), f"range {quote(name)} {metres:.3f}\n".encode())
        time.sleep(INTERVAL)


if __name__ == "__main__":
    with suppress(BrokenPipeError, KeyboardInterrupt):
        main(sys.argv[1])
