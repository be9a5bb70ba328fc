"""Forecasts of two real panels: python -m scripts.forecasts choose SURVEYS | score SURVEYS [FOLDER]

  choose  compares sets of previous() terms by cross-validation, without either panel's last wave
  score   fits the terms that `init` writes, and scores the last waves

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


if __name__ == "__main__":
    {"choose": choose, "score": score}[sys.argv[1]](*sys.argv[2:])
