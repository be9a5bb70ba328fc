"""Turn one village of the Karnataka archive into Parquet.

    python scripts/karnataka.py path/to/Raw_csv data/karnataka [--village 52]

The data were collected by Banerjee, Chandrasekhar, Duflo and Jackson (2013) and Jackson,
Rodriguez-Barraquer and Tan (2012). Cite both. docs/replication.md says where to get the archive.
"""

import argparse
import csv
import io
import sys
from pathlib import Path

import pandas as pd

from netgame import InputError
from netgame.common import limits
from netgame.common.files import decode, read_bytes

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


def read_rows(path: Path, width: int, least: int) -> list[list[int | None]]:
    """The first `width` fields of each row as whole numbers, with None for blanks."""
    text = decode(read_bytes(path, limits.TEXT_BYTES), str(path))[0]
    rows = []
    for line, fields in enumerate(csv.reader(io.StringIO(text)), 1):
        if not "".join(fields).strip():
            continue
        try:
            row = [int(float(field)) if field.strip() not in ("", ".", "NaN") else None for field in fields[:width]]
        except (ValueError, OverflowError):
            row = []
        if len(row) < least or row[0] is None:
            raise InputError(f"{path}, line {line}: expected at least {least} numbers. Use the archive's own files.")
        rows.append(row)
    return rows


def read_nodes(raw: Path, village: int) -> pd.DataFrame:
    residents = read_rows(raw / f"village{village}.csv", 3, 3)
    genders = {(household, person): GENDERS.get(gender or 0) for household, person, gender in residents}
    people = [
        {
            "id": 100 * (household or 0) + (person or 0),
            "village": village,
            "gender": genders.get((household, person)),
            "age": None if age in NO_ANSWER else age,
            "education": None if education in NO_ANSWER else 0 if education == NO_SCHOOLING else education,
            "caste": CASTES.get(caste or 0),
        }
        for household, person, age, education, _, caste in read_rows(raw / f"survey{village}.csv", 6, 6)
    ]
    return pd.DataFrame(people).astype({"age": "Int64", "education": "Int64"})


def read_edges(raw: Path, village: int, surveyed: set[int]) -> pd.DataFrame:
    """A link runs from giver to receiver, by either one's report. Filler codes are not surveyed people."""
    links = set()
    for question, respondent_gives in QUESTIONS.items():
        path = raw / f"{question}{village}.csv"
        if question == "medic" and not path.exists():
            print(f"note: {path.name} is not in {raw}, so the medical-help question is left out.", file=sys.stderr)
            continue
        for respondent, *named in read_rows(path, 100, 1):
            for other in named:
                if respondent in surveyed and other in surveyed and other != respondent:
                    links.add((respondent, other) if respondent_gives else (other, respondent))
    return pd.DataFrame(sorted(links), columns=["source", "target"])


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
        edges = read_edges(arguments.raw.expanduser(), arguments.village, set(nodes["id"]))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name, frame in (("nodes", nodes), ("edges", edges)):
        path, content = arguments.out / f"{name}.parquet", frame.to_parquet(index=False)
        if not path.exists() or path.read_bytes() != content:  # An unchanged file keeps its date, for make.
            path.write_bytes(content)
    print(f"Village {arguments.village}: {len(nodes):,} people and {len(edges):,} links, in {arguments.out}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
