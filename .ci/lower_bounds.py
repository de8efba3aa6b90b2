"""Prints each package that users can install with swarmfix, pinned to its stated lower bound."""

import re
import sys
import tomllib
from pathlib import Path

_FOR_DEVELOPERS = ("bench", "lint", "test")

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
groups = [
    project["dependencies"],
    *(extras[name] for name in extras if name not in _FOR_DEVELOPERS),
]
for requirement in sorted({each for group in groups for each in group}):
    if requirement.startswith("swarmfix["):
        continue
    if not (bound := re.match(r"([\w.-]+(?:\[.*?\])?) *>= *([\w.]+)[^;]*(;.*)?", requirement)):
        sys.exit(f"{requirement} in pyproject.toml has no lower bound; write NAME>=VERSION")
    print(f"{bound[1]}=={bound[2]}{bound[3] or ''}")
