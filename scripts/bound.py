"""Studies of the upper bound and of the direction test's checks: python -m scripts.bound STUDY [FOLDER]

  bound   how often the bound's 95% limit lies above the truth, in simulated villages
  alarms  how often `direction_unreliable` fires where its checks should pass

The targets were fixed before any result was seen. The limit is to lie above the truth in 95% of the fits that
converge, and the warning is to fire in at most 10% of draws. "unstated cap" is the cap without `max_links`.
In "unasked people", 15% of the people were not asked, and count as naming no one. That design was added after real
schools had suggested that it breaks the bound.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import netgame
from scripts import classes, designs, resuming, similarity

FRIENDS = (0.0, 0.3)
BOUND_DESIGNS = ("household pairs", "senders' tastes", "admiration", "cap", "unstated cap", "unasked people")
BOUND_FITS = 100
UNASKED = 0.15
ALARM_DESIGNS = ("forget a fifth", "forget three fifths", "classes", "classes with cliques")
ALARM_DRAWS = 200


def bound(task: tuple[str, float, int]) -> dict:
    name, friend, number = task
    design = {"unstated cap": "cap", "unasked people": "returned links"}.get(name, name)
    random = np.random.default_rng([26, BOUND_DESIGNS.index(name), round(10 * friend), number])
    links = designs.edges(designs.equilibrium(design, friend).draw(random))
    if name == "unasked people":
        links = links[(random.random(designs.SIZE) > UNASKED)[links["source"]]]
    model = {
        "dependence": ["pair", "sociability"],
        "max_links": designs.DESIGNS[design].cap if name == design else None,
    }
    column = {"terms": similarity.FRIENDS, "model": model, "estimate": {"moments": "pairs"}}
    warnings.simplefilter("ignore", netgame.NetgameWarning)
    config = similarity.COVARIATES | {"specifications": {"upper_bound": column}, "seed": number}
    run = netgame.estimate(config, nodes=designs.people(), edges=links, jobs=1)
    row = run.estimates.set_index("term").reindex(["outward_support"]).iloc[0]
    return {
        "design": name,
        "friend": friend,
        "converged": run.status == "finished",
        "reportable": bool(run.tables["diagnostics"]["reportable"].iloc[0]),
        "estimate": float(row["estimate"]),
        "limit": float(row["ci_high"]),
        "above": float(row["ci_high"] > friend) if row["std_error"] > 0 else np.nan,
    }


def alarm(task: tuple[str, float, int]) -> dict:
    name, friend, number = task
    random = np.random.default_rng([27, ALARM_DESIGNS.index(name), round(10 * friend), number])
    if name.startswith("classes"):
        config = {"data": {"group": "room"}, "types": classes.TYPES, "model": {"terms": list(classes.TASTES)}}
        nodes = classes.people()
        edges = classes.draw(friend, 0.3 if name.endswith("cliques") else 0.0, random)
    else:
        config = similarity.COVARIATES | {"data": {"edges": {"reporter": "reporter"}}}
        nodes = designs.people()
        links = designs.equilibrium("household pairs", friend).draw(random)
        edges = designs.reports(links, 0.2 if name.endswith("a fifth") else 0.6, random)
    warnings.simplefilter("ignore", netgame.NetgameWarning)
    run = netgame.estimate(config | {"estimate": {"variance": "dyadic"}}, nodes=nodes, edges=edges, jobs=1)
    checks = run.tables["checks"]
    return {
        "design": name,
        "friend": friend,
        "checked": bool(checks.loc[checks["check"].str.startswith("direction_"), "p_value"].notna().any()),
        "warned": any(notice.code == "direction_unreliable" for notice in run.warnings),
    }


def main(study: str, folder: str = "paper/runs") -> None:
    replicate, names, count = {
        "bound": (bound, BOUND_DESIGNS, BOUND_FITS),
        "alarms": (alarm, ALARM_DESIGNS, ALARM_DRAWS),
    }[study]
    tasks = [(name, friend, number) for number in range(count) for name in names for friend in FRIENDS]
    rows = pd.DataFrame(resuming.results(replicate, tasks, Path(folder) / f"{study}.jsonl"))
    print(rows.groupby(["design", "friend"], sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    from scripts import bound as module  # Workers must find its functions under a module's name.

    module.main(*sys.argv[1:])
