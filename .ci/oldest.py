"""Print, as pip constraints, the oldest version of each library that pyproject.toml allows users to have."""

import re
import tomllib
from pathlib import Path

TOOLS = {"dev", "docs", "bench"}  # Extras that users do not install.
REQUIREMENT = re.compile(r"(?P<name>[\w.-]+)(\[.*\])?>=(?P<oldest>[\w.]+)[^;]*(?P<marker>;.*)?")

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [each for extra, listed in project["optional-dependencies"].items() if extra not in TOOLS for each in listed]
for requirement in project["dependencies"] + extras:
    if not (found := REQUIREMENT.fullmatch(requirement)):
        raise SystemExit(f"pyproject.toml: '{requirement}' needs a lower bound, as name>=version.")
    print(f"{found['name']}=={found['oldest']}{found['marker'] or ''}")
