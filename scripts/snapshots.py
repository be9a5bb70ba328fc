"""Same-seed snapshots, to show that a change of design moves no number: python -m scripts.snapshots take|compare FILE

Take them before the change and compare after it, on one machine. They cover every estimator, kind of dependence, game
command and scenario, through the public interface alone. Further arguments pick the cases whose names hold them.
"""

import pickle
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

import netgame
from tests import released

TOLERANCE = 1e-6
SEPARABLE = ["reciprocity", "in_degree", "out_degree", "inward_support"]
FRIENDS = ["outward_support", "own_degree"]
IV = {"method": "iv", "variance": "dyadic"}
FEW = {"draws": 60}


def column(terms: list[str], model: dict | None = None, **estimate: Any) -> dict:
    return {"terms": terms, "model": model or {}, "estimate": estimate}


# By name: the released config that gives the data, the column that is fitted, and any other keys.
FITS: dict[str, tuple[str, dict, dict]] = {
    "paper": ("village", column([*SEPARABLE, "outward_support"]), {}),
    "probit": ("village", column(["reciprocity", "outward_support"], moments="pairs"), {"model.shocks": "normal"}),
    "corrected": ("village", column(["in_degree"], variance="dyadic_corrected", bias_correction=True), {}),
    "cycles": ("village", column(["cyclic_support"], moments="centred_pairs", **IV), {}),
    "limit": ("village", column(["outward_support"], probabilities="limit"), {}),
    "approximation": ("village", column(["outward_support"], method="logit"), {}),
    "finite": ("nonrespondents", column(["outward_support"], method="gmm", probabilities="finite", draws=64), {}),
    "surveyed": ("nonrespondents", column(FRIENDS, moments="centred_pairs"), {}),
    "surveyed draws": ("nonrespondents", column(FRIENDS, {"dependence": ["pair"]}, method="simulated", **FEW), {}),
    "people": ("people", column(["reciprocity", *FRIENDS], moments="pairs", **IV), {}),
    "people alone": ("people", column([], variance="dyadic"), {}),
    "people cycles": ("people", column(["cyclic_support"], moments="pairs", **IV), {}),
    "effects": ("circles", column(["in_degree"], {"dependence": ["effects", "pair"]}, **FEW), {}),
    "trait": ("circles", column(FRIENDS, {"dependence": ["trait", "pair"], "max_links": 30}, **FEW), {}),
    "circles": ("circles", column(FRIENDS, {"dependence": ["pair", "sociability", "circles"]}, **FEW), {}),
    "ties": ("ties", column([], **FEW), {}),
    "smooth ties": ("ties", column(["degree"], {"dependence": []}), {}),
    "pooled": ("halves", column(["outward_support"], **FEW), {}),
    "clustered": ("halves", column(["reciprocity"], {"dependence": []}, method="iv", variance="network"), {}),
    "separate": ("halves", column([], {"dependence": []}, networks="separate", network_intercepts=None), {}),
}


@cache
def fitted(name: str) -> netgame.Run:
    config, specification, keys = FITS[name]
    return released.run("estimate", config, {"specifications": {"main": specification}} | keys)


def of_a_fit(name: str) -> Iterator[Callable[[], Any]]:
    """The fit, and everything that can follow from it."""
    run = fitted(name)
    yield lambda: run
    if run.status != "finished":
        return
    term = run.estimates["term"].iloc[-1 if name == "separate" else 2]
    given = {"from_run": run, "jobs": 1, "network": 0 if FITS[name][0] == "halves" else None}
    few = {"equilibrium": {"draws": 32, "starts": 1}}
    changed = few | {"model": {"parameters": {term: 0.1}}}
    leavers = run.tables["people"]["id"][:4].tolist()
    scenarios = {"shift": {"shift": {term: 0.1}, "hold": "mean_degree"}, "leave": {"remove": leavers}}
    yield partial(netgame.equilibrium, {"scenarios": scenarios, "equilibrium": {"draws": 16}}, **given)
    yield partial(netgame.equilibrium, changed, **given)
    yield partial(netgame.simulate, {"simulate": {"networks": 2}}, **given)
    yield partial(netgame.simulate, changed, **given)
    yield partial(netgame.limit, few, **given) if name.startswith("people") else lambda: None
    yield partial(netgame.estimate, from_run=run, jobs=1) if name in ("paper", "separate") else lambda: None
    yield partial(netgame.marginal_effects, run)
    yield partial(reported, run)


def reported(run: netgame.Run) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        report = netgame.report(run, overrides={"report.draws": 4}, out=folder, jobs=1)
        tables = {path.name: path.read_text() for path in Path(folder).glob("tables/*.md")}
    return tables | {"warnings": str(report.warnings), "files": str(list(report.record["files"]))}


def cases() -> Iterator[tuple[str, Callable[[], Any]]]:
    yield from (released.CASES | released.SECOND_CASES | released.THIRD_CASES).items()
    for name in FITS:
        yield f"fit {name}", lambda name=name: [outcome(step) for step in of_a_fit(name)]


def outcome(step: Callable[[], Any]) -> Any:
    """A step's result as plain tables and text. A refusal is a result too."""
    try:
        return plain(step())
    except netgame.InputError as error:
        return str(error)


def plain(result: Any) -> Any:
    if isinstance(result, list):
        return dict(enumerate(map(plain, result)))
    if not isinstance(result, netgame.Run):
        return result
    said = [(each.code, each.message, each.remedy) for each in result.warnings]
    config = {block: str(value).replace(str(Path.cwd()), "") for block, value in result.config.items()}
    return {**result.tables, "status": result.status, "warnings": str(said), "config": config, "text": str(result)}


def differences(now: Any, then: Any, place: str) -> Iterator[str]:
    if isinstance(now, dict) and isinstance(then, dict):
        for key in then:
            yield from differences(now.get(key), then[key], f"{place} / {key}")
    elif isinstance(now, pd.DataFrame) and isinstance(then, pd.DataFrame):
        kept = [name for name in then if name != "gradient_norm"]
        try:
            pd.testing.assert_frame_equal(now.reindex(columns=kept), then[kept], rtol=TOLERANCE, atol=TOLERANCE**1.5)
        except AssertionError as error:
            yield f"{place}: {' '.join(str(error).split())[:100]} ... {str(error)[-100:]}"
    elif type(now) is not type(then) or now != then:
        start = next(
            (place for place, pair in enumerate(zip(str(now), str(then), strict=False)) if len(set(pair)) > 1), 0
        )
        yield f"{place}: {str(then)[max(start - 40, 0) :][:120]!r} is now {str(now)[max(start - 40, 0) :][:120]!r}"


def main(action: str, path: str, *picked: str) -> None:
    warnings.simplefilter("ignore", netgame.NetgameWarning)
    results = {name: outcome(step) for name, step in cases() if not picked or any(word in name for word in picked)}
    if action == "take":
        Path(path).write_bytes(pickle.dumps(results))
        return
    taken = pickle.loads(Path(path).read_bytes())
    found = [line for name, result in results.items() for line in differences(result, taken[name], name)]
    print("\n".join(found) or f"All {len(results)} cases are the same.")
    sys.exit(bool(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
