"""Print requirements from pyproject.toml: the `core` ones, or all at their `oldest` versions."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
core = project["dependencies"]

if sys.argv[1] == "core":
    print(*core, sep="\n")
else:
    optional = [each for extra in project["optional-dependencies"].values() for each in extra]
    for requirement in core + optional:
        if bound := re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement):
            print(f"{bound[1]}=={bound[2]}")
