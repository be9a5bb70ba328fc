"""Friends in common in two public surveys: python -m scripts.surveys STUDY DATA [FOLDER]

  reporters  the direction test by reporter in each Karnataka village, and in all of them pooled
  schools    the direction test in each of Add Health's 84 communities
  bounds     the upper bound, with the config that `netgame init` writes, in each village and in the even-numbered
             communities of under 1,000 pupils

DATA holds `karnataka` (nodes, edges and reports, with a `village` column) and `add_health_84` (nodes and edges, with a
`community` column), each as Parquet files.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import netgame
from netgame.commands.init import write_config
from scripts import resuming

KARNATAKA = Path(__file__).parents[1] / "configs/karnataka_dependence.yaml"
GROUPS = {"karnataka": "village", "add_health_84": "community"}
DIRECTION = "direction(outward_support)"
MOST_PUPILS = 1_000


def reporters(data: Path, folder: Path) -> None:
    tables = {"nodes": data / "karnataka/nodes.parquet", "edges": data / "karnataka/reports.parquet"}
    layers = list(pd.read_parquet(tables["edges"])["layer"].unique())
    settings = {"data.group": "village", "data.edges.where": {"layer": layers}, "estimate.variance": "dyadic"}
    settings["specifications"] = {"covariates": ["same(household)", "pair(gap)"]}
    separate = netgame.estimate(KARNATAKA, **tables, overrides=settings | {"estimate.networks": "separate"})
    rows = separate.tables["checks"].query("check == 'direction_by_reporter'")
    print(f"Of {len(rows)} villages, the check can be made in {rows['z'].notna().sum()}. It rejects in")
    print(f"{(rows['p_value'] < 0.05).sum()}, and the test is lower on the givers' reports in {(rows['z'] < 0).sum()}.")
    pooled = netgame.estimate(KARNATAKA, **tables, overrides=settings | {"estimate.network_intercepts": True})
    print("Pooled:", *pooled.tables["checks"].query("network == '' and note != ''")["note"], sep="\n  ")


def schools(data: Path, folder: Path) -> None:
    config = {
        "data": {"group": "community", "missing": "drop"},
        "types": {"grade": {"numeric": True}, "race": {}, "female": {}},
        "model": {"terms": ["same(grade)", "same(race)", "same(female)", "absdiff(grade)"]},
        "estimate": {"variance": "dyadic", "networks": "separate"},
    }
    run = netgame.estimate(config, **{name: data / f"add_health_84/{name}.parquet" for name in ("nodes", "edges")})
    checks = run.tables["checks"]
    tests = checks[checks["check"] == DIRECTION]
    print(tests["reading"].value_counts().to_string(), *checks.query("network == ''")["note"], sep="\n")
    tests = tests.dropna(subset="observed")
    weights = tests["std_error"] ** -2
    statistic, freedom = checks.query("network == ''").iloc[0][["observed", "expected"]]
    between = max(statistic - freedom, 0) / (
        weights.sum() - (weights**2).sum() / weights.sum()
    )  # DerSimonian and Laird.
    weights = 1 / (tests["std_error"] ** 2 + between)
    mean = np.average(tests["observed"], weights=weights)
    print(f"Random-effects mean {mean:.2f} ({weights.sum() ** -0.5:.2f}); s.d. between communities {between**0.5:.2f}.")


def initial_config(data: Path, survey: str, number: int, folder: Path) -> Path:
    """The config that `init` writes for one network of a survey, beside that network's own files."""
    nodes = pd.read_parquet(data / survey / "nodes.parquet").query(f"{GROUPS[survey]} == {number}")
    edges = pd.read_parquet(data / survey / "edges.parquet")[["source", "target"]]
    nodes.drop(columns=GROUPS[survey]).to_parquet(folder / "nodes.parquet", index=False)
    edges[edges["source"].isin(nodes["id"])].to_parquet(folder / "edges.parquet", index=False)
    return write_config(folder, folder / "nodes.parquet", folder / "edges.parquet").path


def networks(data: Path, parity: int) -> list[tuple[Path, str, int]]:
    """Every village, and the communities of under 1,000 pupils whose numbers have this parity."""
    sizes = {
        name: pd.read_parquet(data / name / "nodes.parquet")[group].value_counts() for name, group in GROUPS.items()
    }
    pupils = sizes["add_health_84"]
    sizes["add_health_84"] = pupils[(pupils < MOST_PUPILS) & (pupils.index % 2 == parity)]
    return [(data, survey, int(number)) for survey, own in sizes.items() for number in sorted(own.index)]


def bound(task: tuple[Path, str, int]) -> dict:
    warnings.simplefilter("ignore", netgame.NetgameWarning)
    with tempfile.TemporaryDirectory() as folder:
        run = netgame.estimate(initial_config(*task, Path(folder)), specification="upper_bound", jobs=1)
    return {
        "survey": task[1],
        "given": "adds at most" in " ".join(str(run).split()),
        "limit": float(run.estimates.set_index("term")["ci_high"].get("outward_support", np.nan)),
        "blocked": ", ".join(notice.code for notice in run.warnings if notice.blocks),
    }


def bounds(data: Path, folder: Path) -> None:
    rows = pd.DataFrame(
        resuming.results(bound, networks(data, parity=0), folder / "bounds.jsonl", lambda task: repr(task[1:]))
    )
    print(
        rows.groupby("survey")["given"].agg(["sum", "size"]), rows.groupby("survey")["blocked"].value_counts(), sep="\n"
    )
    print(rows[rows["given"]].groupby("survey")["limit"].describe().round(2))


def main(study: str, data: str, folder: str = "paper/runs") -> None:
    warnings.simplefilter("ignore", netgame.NetgameWarning)
    {"reporters": reporters, "schools": schools, "bounds": bounds}[study](Path(data), Path(folder))


if __name__ == "__main__":
    from scripts import surveys  # Workers must find its functions under a module's name.

    surveys.main(*sys.argv[1:])
