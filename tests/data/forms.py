"""One class's friendships as many programs and questionnaires export them. Each writer fills the file `e`."""

import numpy as np
import pandas as pd

from tests.data import writers
from tests.data.writers import Survey, joined, lines, matrix_csv, table

SIZE, NAMES = 24, 4
FIRST = ["Ann", "Bo", "Cy", "Dee", "Eli", "Flo"]
SPELLINGS = {"1 to n": int, "codes": lambda n: 100 + 3 * n, "names": lambda n: f"{FIRST[n % 6]} {'KLMNO'[n // 6]}ee"}


def classroom(spell):
    random = np.random.default_rng(1)
    ids = [spell(int(n)) for n in random.permutation(SIZE) + 1]
    links = [
        (person, ids[other])
        for place, person in enumerate(ids)
        for other in (place + random.choice([-4, -2, -1, 2, 3, 4, 6, 9], random.integers(2, NAMES + 1), False)) % SIZE
    ]
    return Survey(ids, [ids[place] for place in random.permutation(SIZE)], links)


def ratings(top, columns=NAMES, name="q{}"):
    values = np.random.default_rng(2).integers(1, top + 1, (SIZE, columns))
    return pd.DataFrame(values, columns=[name.format(n + 1) for n in range(columns)])


def beside(*frames):
    return pd.concat([frame.reset_index(drop=True) for frame in frames], axis=1)


def headed(s, form, **options):
    return matrix_csv(s.matrix()[s.ids].rename(columns=form.format), **options)


def with_totals(s, name):
    matrix = s.matrix()
    matrix[name] = matrix.sum(axis=1)
    matrix.loc[name] = matrix.sum()
    return matrix_csv(matrix, index_label="pupil")


def once_each(s, both="Undirected", one="Directed", name="Type"):
    rows = [(a, b, both if (b, a) in s.links else one) for a, b in s.links if (b, a) not in s.links or a < b]
    return table(pd.DataFrame(rows, columns=["Source", "Target", name]), "csv")


def encoded(column):
    return column.astype(str).astype("category")


def stata(frame, path="e"):
    frame.to_stata(path, write_index=False, version=118)
    return {}


def rewritten(change):
    with open("e") as file:
        return lines(change(file.read()))


def commented(s, *above, mark=","):
    return lines(*above, *(joined(link, mark) for link in s.links))


# These need no keys, and give no warning.
PLAIN = {
    "kumu": lambda s: once_each(s, "mutual", "directed", "Direction"),
    "flag of direction": lambda s: once_each(s, False, True, "directed"),
    "encoded ends": lambda s: stata(s.edges.assign(target=encoded(s.edges["target"]))),
    "ends encoded apart": lambda s: stata(
        s.edges.apply(encoded).assign(source=lambda f: f["source"].cat.reorder_categories(list(map(str, s.order))))
    ),
    "R's row numbers": lambda s: matrix_csv(s.matrix().set_axis(range(1, SIZE + 1)), quoting=2),
    "pandas's row numbers": lambda s: matrix_csv(s.matrix().set_axis(range(SIZE))),
    "row numbers and ids": lambda s: matrix_csv(s.matrix()[s.ids].rename_axis("id").reset_index()),
    "prefixed headings": lambda s: headed(s, "friend_{}", index_label="id"),
    "suffixed headings": lambda s: headed(s, "{}_tie", index_label="id"),
    "Google's headings": lambda s: headed(s, "Q2. Who are your 4 friends? [{}]", index_label="Your name"),
    "REDCap's headings": lambda s: headed(s, "q7___{}", index_label="record"),
    "totals": lambda s: with_totals(s, "TOTAL"),
    "sums": lambda s: with_totals(s, "Row sum"),
    "roster with totals": lambda s: table(s.roster(), "csv", targets="rest") | rewritten("{}Total,9,9,9,9".format),
    "roster under a wide title": lambda s: (
        table(s.roster().rename(columns={"id": "me"}), "csv", source=1, targets="rest")
        | rewritten("Friends,wave 1,,,\n{}".format)
    ),
    "decorated on both sides": lambda s: matrix_csv(s.matrix().rename(index="P_{}".format, columns="P_{}".format)),
    "captioned matrix": lambda s: matrix_csv(s.matrix()) | rewritten(f",Chosen{',' * (SIZE - 1)}\n{{}}".format),
    "titled matrix": lambda s: matrix_csv(s.matrix()) | rewritten("Class 4b\nWho chose whom\n\n{}".format),
    "answers beside a matrix": lambda s: matrix_csv(
        s.matrix().assign(mood=3, notes="a").iloc[:, np.r_[SIZE, :SIZE, -1]], index_label="id"
    ),
    "header behind %": lambda s: commented(s, "% Class 4b", "% from, to"),
    "header behind //": lambda s: commented(s, "// ego\talter", "// 2019", mark="\t"),
    "header behind #, reversed": lambda s: lines("## target,source", *(f"{b},{a}" for a, b in s.links)),
    "titled GML": lambda s: writers.gml(s) | rewritten("Friends, class 4b\n{}".format),
    "GML on one line": lambda s: writers.gml(s) | rewritten(lambda text: "Version 1 " + text.replace("\n", " ")),
    "titled DL": lambda s: writers.TEXTS["dl"](s) | rewritten("Friends in class 4b\n{}".format),
    "DL in capitals": lambda s: writers.TEXTS["dl node list"](s) | rewritten(str.upper),
    "titled Pajek": lambda s: writers.TEXTS["pajek"](s) | rewritten("Friends, 2019\nclass 4b\n{}".format),
}
# These give the right network too, with a warning of this code and with these words.
NOTED = {
    "bare matrix of Matrix Market": (
        lambda s: lines(
            "%%MatrixMarket matrix array integer general", f"{SIZE} {SIZE}", *s.matrix(order=s.ids).to_numpy().T.ravel()
        ),
        ("assumed_order", "has no labels"),
    ),
    "margins with other names": (lambda s: with_totals(s, "Times chosen"), ("skipped_rows", "Times chosen")),
    "two matrices": (
        lambda s: matrix_csv(s.matrix().add_prefix("likes_").join(s.matrix().T.add_prefix("helps_")), index_label="id"),
        ("possible_misreading", "more than one matrix.*helps_"),
    ),
}


def long_form(s):
    rows = [(p, place + 1, named) for p in s.order for place, named in enumerate([*s.named(p), None, None][:NAMES])]
    return pd.DataFrame(rows, columns=["i", "j", "q9"], dtype=object)


def every_pair(s, yes, no):
    pairs = s.matrix(yes, no).stack().rename_axis(["a", "b"]).rename("q14").reset_index()
    return pairs[pairs["a"] != pairs["b"]]


def several_to_a_cell(s):
    options = [joined(range(1, n % 4 + 2), ";") for n in range(SIZE)]
    return pd.DataFrame({"who": s.order, "hobbies": options, "q": [joined(s.named(p), ";") for p in s.order]})


def interleaved(s):
    frame = beside(s.roster(), ratings(5, name="friend{}_close"))
    return frame[["id", *sorted(frame.columns[1:])]]


def boys_and_girls(s):
    lists = [Survey(s.ids, s.order, [link for link in s.links if s.kind(link[1]) == k]).roster() for k in ("k0", "k1")]
    return beside(lists[0].rename(columns=lambda name: name.replace("friend", "mf")), lists[1].iloc[:, 1:])


# Tables whose keys `init` must find, and the words of its warning if another reading fits.
UNKEYED = {
    "ratings to 10 first": (lambda s: beside(s.roster()[["id"]], ratings(10), s.roster().iloc[:, 1:]), None),
    "ratings between names": (interleaved, None),
    "one run of questions": (
        lambda s: beside(ratings(5), s.roster().set_axis(["who", "q5", "q6", "q7", "q8"], axis=1)),
        None,
    ),
    "interviewer first": (lambda s: beside(ratings(3, 1, "interviewer").map(s.ids.__getitem__), s.roster()), None),
    "options to a cell": (several_to_a_cell, None),
    "long form": (long_form, None),
    "numbered list": (lambda s: s.edges.set_axis(["a", "b"], axis=1).rename_axis("n").reset_index(), None),
    "list with a rating": (lambda s: s.edges.set_axis(["a", "b"], axis=1).assign(c=lambda f: f.index % 5 + 1), None),
    "amounts for all pairs": (lambda s: every_pair(s, 1, 0).assign(q14=lambda f: f["q14"] * f.index * 2.5), None),
    "words for all pairs": (lambda s: every_pair(s, "often", "never"), None),
    "ticks for all pairs": (lambda s: every_pair(s, 1, None), None),
    "receiver first": (lambda s: s.edges.set_axis(["learner_no", "pal"], axis=1).iloc[:, ::-1], None),
    "respondent last": (lambda s: s.roster().set_axis(["me", "q5a", "q5b", "q5c", "q5d"], axis=1).iloc[:, ::-1], None),
    "two marks": (lambda s: every_pair(s, 1, 0).assign(kin=lambda f: f.index % 9 == 0), "kin could each mark"),
    "boys and girls": (boys_and_girls, "were united"),
    "two questions": (
        lambda s: beside(s.roster(), s.roster().iloc[::-1, 1:3].set_axis(["advice1", "advice2"], axis=1)),
        "advice1, advice2 holds ids too",
    ),
    "names without numbers": (lambda s: s.roster().set_axis(["me", "best", "next", "third", "last"], axis=1), "united"),
}
