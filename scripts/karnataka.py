"""Turn one village of the Karnataka archive into Parquet.

    python scripts/karnataka.py path/to/Raw_csv data/karnataka [--village 52]

The data were collected by Banerjee, Chandrasekhar, Duflo and Jackson (2013) and Jackson,
Rodriguez-Barraquer and Tan (2012). Cite both. docs/replication.md says where to get the archive.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

from netgame import InputError
from netgame.config.data import Data, TableFile
from netgame.data.covariates import read_numbers
from netgame.data.formats.detect import open_source
from netgame.data.read import read_networks
from netgame.model.network import BY_SOURCE, BY_TARGET

# Whether the respondent gives the favour, by question.
QUESTIONS = {
    "lendmoney": True,
    "keroricecome": True,
    "giveadvice": True,
    "borrowmoney": False,
    "keroricego": False,
    "helpdecision": False,
    "medic": False,
}
CASTES = {1: "scheduled caste", 2: "scheduled tribe", 3: "obc", 4: "general"}
GENDERS = {1: "male", 2: "female"}
NO_ANSWER = (888, 999)
NO_SCHOOLING = 16
ROSTER = {"header": False, "source": 1, "targets": "rest", "ignore": [0, 5555555, 7777777, 9999999]}


def read_columns(path: Path, names: list[str]) -> pd.DataFrame:
    """The first columns of a file without a header, as whole numbers."""
    table = open_source(TableFile(path=path, header=False), None, "raw", [], [])
    columns = {
        name: read_numbers(table, found, path.stem, [], []) for name, found in zip(names, table.names, strict=False)
    }
    frame = pd.DataFrame(columns)
    if len(columns) < len(names) or frame[names[:2]].isna().any(axis=None):
        raise InputError(f"{path}: expected at least {len(names)} numbers on each line. Use the archive's own files.")
    return frame.round().astype("Int64")


def read_nodes(raw: Path, village: int) -> pd.DataFrame:
    """What a config cannot say: an id made of two columns, and the gender, which is in another file."""
    person = ["household", "person"]
    residents = read_columns(raw / f"village{village}.csv", [*person, "gender"]).drop_duplicates(person, keep="last")
    survey = read_columns(raw / f"survey{village}.csv", [*person, "age", "education", "native", "caste"])
    survey = survey.merge(residents, on=person, how="left")
    return pd.DataFrame(
        {
            "id": (100 * survey["household"] + survey["person"]).astype(int),
            "village": village,
            "household": survey["household"].astype(int),
            "gender": survey["gender"].map(GENDERS),
            "age": survey["age"].mask(survey["age"].isin(NO_ANSWER)),
            "education": survey["education"].mask(survey["education"].isin(NO_ANSWER)).replace(NO_SCHOOLING, 0),
            "caste": survey["caste"].map(CASTES),
        }
    )


def read_reports(raw: Path, village: int, nodes: pd.DataFrame) -> pd.DataFrame:
    """A row for each link from giver to receiver, and each end that reported it. Many of those named were not asked."""
    rosters = []
    for question, respondent_gives in QUESTIONS.items():
        path = raw / f"{question}{village}.csv"
        if question == "medic" and not path.exists():
            print(f"note: {path.name} is not in {raw}, so the medical-help question is left out.", file=sys.stderr)
        else:
            rosters.append(ROSTER | {"path": path, "reverse": not respondent_gives})
    ids = nodes["id"].sort_values().to_numpy()  # Without types, people keep the order of their table.
    [network] = read_networks(Data(edges=rosters, outside="drop"), {}, pd.DataFrame({"id": ids})).networks
    if network.reported_by is None:
        raise InputError(f"{raw} has no answers from the givers, or none from the receivers.")
    reports = []
    for end, column in ((BY_SOURCE, "source"), (BY_TARGET, "target")):
        part = network.as_reported(end)
        links = pd.DataFrame({"source": ids[part.sources], "target": ids[part.targets]})
        reports.append(links.assign(reporter=links[column]))
    return pd.concat(reports).sort_values(["source", "target", "reporter"], ignore_index=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("raw", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--village", type=int, default=52)
    arguments = parser.parse_args()
    try:
        if not arguments.raw.expanduser().is_dir():
            raise InputError(f"{arguments.raw} is not a folder. Name the archive's Raw_csv.")
        nodes = read_nodes(arguments.raw.expanduser(), arguments.village)
        reports = read_reports(arguments.raw.expanduser(), arguments.village, nodes)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    arguments.out.mkdir(parents=True, exist_ok=True)
    edges = reports[["source", "target"]].drop_duplicates()
    for name, frame in (("nodes", nodes), ("reports", reports), ("edges", edges)):
        path, content = arguments.out / f"{name}.parquet", frame.to_parquet(index=False)
        if not path.exists() or path.read_bytes() != content:  # An unchanged file keeps its date, for make.
            path.write_bytes(content)
    print(f"Village {arguments.village}: {len(nodes):,} people and {len(edges):,} links, in {arguments.out}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
