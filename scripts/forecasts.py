"""Forecasts of two real panels: python -m scripts.forecasts choose SURVEYS | score SURVEYS [FOLDER] | refute [FOLDER]

  choose  compares sets of previous() terms by cross-validation, without either panel's last wave
  score   fits the terms that `init` writes, and scores the last waves
  refute  looks for waves and classes in which that forecast fails, and draws the README's figure; run `score` first

SURVEYS has the folders glasgow and recens, each with nodes.parquet and edges.parquet. The rule for `choose`, fixed
before it was run: the larger set is taken if it gains two standard errors in recens, and loses under one in Glasgow.
Its lags are built here, and not by netgame.
"""

import resource
import sys
import time
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import yaml

import netgame
from netgame.commands.init import write_config
from netgame.reporting.canvas import dots, drawing, finished, panels

FIRST = ["link", "link_back", "mutual", "friends_in_common", "unobserved"]
FURTHER = ["overlap", "two_paths", "link * friends_in_common"]
FOLDS = 10


def panel(surveys: str, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Glasgow's 129 pupils of all waves, or those in recens who have a gender, with the links among them."""
    nodes, edges = (pd.read_parquet(Path(surveys, name, f"{table}.parquet")) for table in ("nodes", "edges"))
    nodes = nodes[nodes["in129"]] if name == "glasgow" else nodes.dropna(subset="gender")
    for end in ("source", "target"):
        edges = edges.merge(nodes[["wave", "id"]].rename(columns={"id": end}))
    return nodes, edges[edges["source"] != edges["target"]]


def pairs_with_lags(nodes: pd.DataFrame, edges: pd.DataFrame) -> pd.DataFrame:
    """A row for each pair of classmates whose sender answered, in every wave but the first."""
    nodes = nodes.rename(columns={"gender": "sex"}).assign(room=nodes.get("class", 0))
    place = pd.Index(nodes["id"].unique()).get_indexer
    size = nodes["id"].nunique()

    def links_in(wave: int) -> np.ndarray:
        own = edges[edges["wave"] == wave]
        links = np.zeros((size, size))
        links[place(own["source"]), place(own["target"])] = 1
        return links

    frames = []
    for before, wave in pairwise(sorted(nodes["wave"].unique())):
        last = links_in(before)
        ties = np.maximum(last, last.T)
        common = ties @ ties
        degrees = np.maximum(ties.sum(axis=1), 1)
        people = nodes[nodes["wave"] == wave]
        pairs = people[people["surveyed"].astype(bool)].merge(people, on="room").query("id_x != id_y")
        i = place(pairs["id_x"])
        j = place(pairs["id_y"])
        earlier = nodes[nodes["wave"] == before].set_index("id")
        sender, receiver = (earlier.reindex(pairs[end]) for end in ("id_x", "id_y"))
        was_seen = (sender["room"].to_numpy() == receiver["room"].to_numpy()) & sender["surveyed"].eq(True).to_numpy()
        columns = {
            "linked": links_in(wave)[i, j],
            "room": pairs["room"].to_numpy(),
            "sender": i,
            "receiver": j,
            "constant": 1.0,
            "same_sex": (pairs["sex_x"] == pairs["sex_y"]).to_numpy(dtype=float),
            "log_size": np.log(pairs["room"].map(people["room"].value_counts()).to_numpy() - 1),
            "link": last[i, j],
            "link_back": last[j, i],
            "mutual": last[i, j] * last[j, i],
            "friends_in_common": np.log1p(common[i, j]),
            "unobserved": 1.0 - was_seen,
            "overlap": common[i, j] / np.sqrt(degrees[i] * degrees[j]),
            "two_paths": np.log1p((last @ last)[i, j]),
            "link * friends_in_common": last[i, j] * np.log1p(common[i, j]),
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def held_out_losses(pairs: pd.DataFrame, lags: list[str], unit: str) -> pd.Series:
    """Each unit's log loss, under a logit that was fitted without its fold."""
    names = ["constant", *(name for name in ("same_sex", "log_size", *lags) if pairs[name].std() > 1e-9)]
    folds = pd.factorize(pairs[unit])[0] % FOLDS
    losses = np.zeros(len(pairs))
    for fold in range(FOLDS):
        others = pairs[folds != fold]
        own = pairs[folds == fold]
        probability = sm.Logit(others["linked"], others[names]).fit(disp=0).predict(own[names])
        losses[folds == fold] = -np.log(np.where(own["linked"], probability, 1 - probability))
    return pd.Series(losses).groupby(pairs[unit]).sum()


def choose(surveys: str) -> None:
    for name, unit in (("recens", "room"), ("glasgow", "sender")):
        nodes, edges = panel(surveys, name)
        pairs = pairs_with_lags(nodes[nodes["wave"] < nodes["wave"].max()], edges)
        density = pairs["linked"].mean()
        null_loss = -len(pairs) * (density * np.log(density) + (1 - density) * np.log1p(-density))
        first = held_out_losses(pairs, FIRST, unit)
        gains = first - held_out_losses(pairs, FIRST + FURTHER, unit)
        error = gains.std() * np.sqrt(len(gains)) / null_loss
        print(
            f"{name}: {1 - first.sum() / null_loss:.3f}; the further terms add {gains.sum() / null_loss:.3f} "
            f"({error:.3f})"
        )


def score(surveys: str, folder: str = "paper/runs") -> None:
    """`init` sees neither the last wave nor any covariate but sex, which is all that RSiena's forecast had."""
    warnings.simplefilter("ignore", netgame.NetgameWarning)
    for name in ("glasgow", "recens"):
        here = Path(folder, name).resolve()
        here.mkdir(parents=True, exist_ok=True)
        (here / "netgame.yaml").unlink(missing_ok=True)
        nodes, edges = panel(surveys, name)
        nodes.filter(["id", "wave", "class", "sex", "gender", "surveyed"]).to_parquet(here / "nodes.parquet")
        edges.to_parquet(here / "edges.parquet")
        earlier = sorted(nodes["wave"].unique().tolist())[:-1]
        config = write_config(here, here / "nodes.parquet", here / "edges.parquet", {"data.waves": earlier}).path
        data = yaml.safe_load(config.read_text())["data"]
        (here / "forecast.yaml").write_text(yaml.safe_dump({"data": data | {"waves": None}}))

        clock = time.perf_counter()
        processor = time.process_time()
        fit = netgame.estimate(config, out=here / "fit")
        columns = ["covariates", "recommended"]
        forecast = netgame.predict(here / "forecast.yaml", from_run=fit, specification=columns, out=here / "forecast")
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(fit, forecast, *(f"{each.code}: {each.message}" for each in fit.warnings), sep="\n")
        print(
            f"{name}: {time.perf_counter() - clock:.0f} s, {time.process_time() - processor:.0f} CPU s, {peak:.2f} GB"
        )


def _against_the_last_link(config: Path, waves: list[int]) -> pd.DataFrame:
    """The scored pairs of the last of these waves, with the forecast of `init`'s terms and of the last link alone."""
    forecasts = {}
    for name, overrides in (("model", {}), ("last_link", {"model.terms": ["previous(link)"]})):
        fit = netgame.estimate(config, specification="covariates", overrides=overrides | {"data.waves": waves[:-1]})
        forecasts[name] = netgame.predict({"data": {"waves": waves}}, from_run=fit).tables["predictions"]
    pairs = forecasts["model"].assign(last_link=forecasts["last_link"]["probability"])
    return pairs.rename(columns={"probability": "model"}).dropna(subset="observed").astype({"observed": bool})


def _explained(pairs: pd.DataFrame) -> pd.Series:
    """Each forecast's share of the deviance, against these pairs' own density."""
    linked = pairs["observed"]
    losses = {name: -np.log(np.where(linked, pairs[name], 1 - pairs[name])).sum() for name in ("model", "last_link")}
    return 1 - pd.Series(losses) / -np.log(np.where(linked, linked.mean(), 1 - linked.mean())).sum()


def refute(folder: str = "paper/runs") -> None:
    warnings.simplefilter("ignore", netgame.NetgameWarning)
    splits = {("glasgow", 3): [1, 2, 3], ("recens", 3): [1, 2, 3], ("recens", 4): [1, 2, 3, 4]}
    scored = {key: _against_the_last_link(Path(folder, key[0], "netgame.yaml"), own) for key, own in splits.items()}
    print(pd.DataFrame({key: _explained(pairs) for key, pairs in scored.items()}).T.round(3))

    nodes = pd.read_parquet(Path(folder, "recens", "nodes.parquet"))
    before = nodes[nodes["wave"] == 3].set_index("id")["class"]
    pairs = scored["recens", 4]
    were_classmates = pairs["source"].map(before) == pairs["target"].map(before)
    classes = pairs.groupby("network").apply(_explained, include_groups=False)
    classes["regrouped"] = were_classmates.groupby(pairs["network"]).mean() < 2 / 3
    print(f"The model leads in {(classes['model'] > classes['last_link']).sum()} of {len(classes)} classes.")
    print(f"It is worse than the class's own density in {(classes['model'] < 0).sum()}.")
    print(classes["regrouped"].value_counts())
    print(pairs.groupby(pairs["network"].map(classes["regrouped"])).apply(_explained, include_groups=False).round(3))
    _draw({"Glasgow, wave 3": scored["glasgow", 3], "RECENS, wave 4": pairs}, classes, Path(folder, "forecast.png"))


def _draw(surveys: dict[str, pd.DataFrame], classes: pd.DataFrame, path: Path) -> None:
    with drawing():
        figure, (calibration, by_class) = panels(2, across=2, width=6.8, height=3.0)
        calibration.plot([0, 1], [0, 1], color="0.6", linewidth=0.8)
        for series, (name, pairs) in enumerate(surveys.items()):
            bins = pairs.groupby(pd.cut(pairs["model"], [0, 0.03, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 1]), observed=True)
            dots(calibration, bins["model"].mean(), bins["observed"].mean(), series).set_label(name)
        calibration.set(
            xlabel="Forecast probability",
            ylabel="Share who became or stayed friends",
            title="Are the probabilities right?",
        )
        by_class.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
        for series, (_, own) in enumerate(classes.groupby("regrouped")):
            dots(by_class, own["last_link"], own["model"], series).set_label(
                ["Classes that stayed", "Regrouped classes"][series]
            )
        by_class.set(
            xlabel="By the last link alone", ylabel="By the model", title="Share of deviance explained, by class"
        )
        for panel in figure.axes:
            panel.legend(loc="lower right", frameon=True)
        path.write_bytes(finished(figure, "forecast", "", "").png)


if __name__ == "__main__":
    {"choose": choose, "score": score, "refute": refute}[sys.argv[1]](*sys.argv[2:])
