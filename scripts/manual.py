"""Run the manual's commands as a reader would: python scripts/manual.py FOLDER

Each page's `sh` blocks run in one shell, in a new folder under FOLDER, with whichever `netgame` is on the PATH. The
Python
page runs in the tutorial's town. Blocks marked `console` need a cluster or real data, and are not run.
"""

import re
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
PAGES = ("tutorial", "waves", "estimators", "games")


def blocks(page: str, language: str) -> str:
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8")
    return "\n".join(re.findall(rf"(?ms)^```{language}\n(.*?)^```", text))


def run(page: str, command: list[str], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    result = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    (folder / f"{page}.log").write_text(result.stdout, encoding="utf-8")
    if result.returncode:
        sys.exit(f"{result.stdout}\nA command of docs/{page}.md failed.")


if __name__ == "__main__":
    root = Path(sys.argv[1])
    for page in PAGES:
        run(page, ["bash", "-exc", blocks(page, "sh")], root / page)
    run("python", [sys.executable, "-c", blocks("python", "python")], root / "tutorial/example/data/town")
