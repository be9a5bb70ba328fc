"""Running a study's replications on all cores. Each is kept in a file as it ends, so a stopped study resumes."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path

from netgame.runtime import parallel


def results(replicate: Callable, tasks: Sequence, path: Path, key: Callable = repr) -> list[dict]:
    """What `replicate` returns for each task, in order. `key` gives the text by which a task is known in the file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    done = dict(json.loads(line) for line in path.read_text().splitlines()) if path.exists() else {}
    missing = [task for task in tasks if key(task) not in done]
    with path.open("a") as file:
        for position, row in parallel.completed(replicate, missing):
            done[key(missing[position])] = row
            print(json.dumps([key(missing[position]), row]), file=file, flush=True)
    return [done[key(task)] for task in tasks]
