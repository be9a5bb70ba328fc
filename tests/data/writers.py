"""One network written in each layout and format. Each writer fills the file `e`, and returns its keys."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from random import Random

import pandas as pd
import pyreadstat


@dataclass
class Survey:
    """`order` is the ids in the order of the edge file, which is not that of the node table."""

    ids: list
    order: list
    links: list

    @classmethod
    def drawn(cls, seed, spell):
        random = Random(seed)
        ids = [spell(number) for number in random.sample(range(1, 16), random.randint(7, 14))]
        ring = list(pairwise(ids[:5]))
        links = {(a, b) for a in ids[:-1] for b in ids[:-1] if a != b and random.random() < 0.2} | set(ring)
        return cls(ids, random.sample(ids, len(ids)), random.sample(sorted(links), len(links)))

    @property
    def nodes(self):
        return pd.DataFrame({"id": self.ids, "kind": [f"k{position % 2}" for position in range(len(self.ids))]})

    @property
    def edges(self):
        return pd.DataFrame(self.links, columns=["source", "target"])

    def named(self, person):
        return [target for source, target in self.links if source == person]

    def number(self, person):
        return self.order.index(person) + 1

    def kind(self, person):
        return f"k{self.ids.index(person) % 2}"

    def matrix(self, yes=1, no=0, order=None):
        order = order or self.order
        return pd.DataFrame([[yes if (a, b) in self.links else no for b in order] for a in order], order, order)

    def coded_pairs(self):
        pairs = self.matrix(1, 2).stack().rename_axis(["source", "target"]).rename("q").reset_index()
        return pairs[pairs["source"] != pairs["target"]]

    def roster(self, filler=None):
        width = max(2, *(len(self.named(person)) for person in self.ids))
        rows = [[person, *self.named(person), *[filler] * width][: width + 1] for person in self.order]
        return pd.DataFrame(rows, columns=["id", *(f"friend{n + 1}" for n in range(width))], dtype=object)


def lines(*rows, **keys):
    Path("e").write_text("".join(f"{row}\n" for row in rows), encoding="utf-8")
    return keys


def joined(items, mark=" "):
    return mark.join(map(str, items))


def quoted(items):
    return joined(f'"{item}"' for item in items)


def table(frame, form, **keys):
    if form == "csv":
        frame.to_csv("e", index=False)
    elif form == "excel":
        with open("e", "wb") as file:
            frame.to_excel(file, index=False)
    else:
        frame = frame.apply(lambda c: c.fillna("") if any(isinstance(cell, str) for cell in c) else c.astype(float))
        if form == "spss":
            pyreadstat.write_sav(frame.reset_index(drop=True), "e")
        elif form == "stata":
            frame.to_stata("e", write_index=False, version=118)
        else:
            frame.to_parquet("e", index=False)
    return keys


def matrix_csv(frame, **options):
    return lines(frame.to_csv(**options))


def pajek(s, body):
    vertices = (f'{s.number(p)} "{p}" 0.1 0.2 ellipse kind {s.kind(p)}' for p in s.order)
    return lines("% made by hand", "*Network friends", f"*Vertices {len(s.ids)}", *vertices, *body)


def gml(s):
    nodes = (f'node [ id {s.number(p)} label "{p}" kind "{s.kind(p)}" graphics [ x 1.0 ] ]' for p in s.order)
    edges = (f"edge [\n source {s.number(a)}\n target {s.number(b)} value 2.5 ]" for a, b in s.links)
    return lines('Creator "x [y]"', "graph", "[ directed 1", *nodes, *edges, "]")


def graphml(s):
    kinds = {"k0": "", "k1": '<data key="b">k1</data>'}
    nodes = (f'<node id="n{s.number(p)}"><data key="a">{p}</data>{kinds[s.kind(p)]}</node>' for p in s.order)
    edges = (f'<edge source="n{s.number(a)}" target="n{s.number(b)}"/>' for a, b in s.links)
    keys = (
        '<key id="a" for="node" attr.name="name"/><key id="b" for="node" attr.name="kind"><default>k0</default></key>'
    )
    opening = '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    return lines(
        '<?xml version="1.0"?>', opening, keys, '<graph edgedefault="directed">', *edges, *nodes, "</graph></graphml>"
    )


def dl(s, head, body):
    return lines(f"dl n={len(s.ids)}", *head, "data:", *body)


def rows_of(matrix):
    return map(joined, matrix.to_numpy())


def without_diagonal(s):
    return (joined(cell for b, cell in row.items() if a != b) for a, row in s.matrix().iterrows())


TABLES = {
    "list": lambda s, form: table(s.edges, form),
    "isolates": lambda s, form: table(pd.DataFrame([*s.links, (s.ids[-1], None)], columns=["from", "to"]), form),
    "coded pairs": lambda s, form: table(s.coded_pairs(), form, link="q", values={"link": 1, "none": 2}),
    "roster": lambda s, form: table(s.roster(), form, source="id", targets="friend*"),
    "roster by position": lambda s, form: table(s.roster(), form, source=1, targets="rest"),
    "several to a cell": lambda s, form: table(
        pd.DataFrame({"id": s.order, "q": [joined(s.named(p), ";") for p in s.order]}), form, targets="q", split=";"
    ),
    "numbered matrix": lambda s, form: table(
        s.matrix(order=s.ids).set_axis([f"v{n + 1}" for n in range(len(s.ids))], axis=1), form
    ),
}
TEXTS = {
    "list without header": lambda s: lines(*(joined(link, ",") for link in s.links)),
    "roster with fillers": lambda s: table(s.roster(9999), "csv", targets="friend*", ignore=9999),
    "ragged roster": lambda s: lines(*(joined([p, *s.named(p)], ",") for p in s.order), source=1, targets="rest"),
    "ragged roster without header": lambda s: lines(
        *(joined([p, *s.named(p)], "\t") for p in s.order), header=False, source=1, targets="rest"
    ),
    "matrix of blanks": lambda s: matrix_csv(s.matrix(no=None)),
    "matrix of marks": lambda s: matrix_csv(s.matrix("x", None)) | {"values": {"link": "x"}},
    "coded matrix": lambda s: matrix_csv(s.matrix(1, 2)) | {"values": {"link": 1, "none": 2, "missing": 9}},
    "matrix from R": lambda s: matrix_csv(s.matrix()[s.ids].rename(columns=lambda p: f"X{p}".replace("#", "."))),
    "networkx": lambda s: lines(*(f"{a},{b},{{'weight': 2, 'note': 'a, b'}}" for a, b in s.links)),
    "konect": lambda s: lines("% asym positive", "% 9 9 9", *(f"{a}\t{b}\t1\t{n}" for n, (a, b) in enumerate(s.links))),
    "pajek": lambda s: pajek(s, ["*Arcs", *(f"{s.number(a)} {s.number(b)} 1 c Blue" for a, b in s.links), "*Edges"]),
    "pajek lists": lambda s: pajek(s, ["*Arcslist", *(joined(map(s.number, [p, *s.named(p)])) for p in s.order)]),
    "pajek matrix": lambda s: pajek(s, ["*Matrix", *rows_of(s.matrix())]),
    "gml": gml,
    "graphml": graphml,
    "dl": lambda s: dl(
        s, ["row labels:", quoted(s.order), "column labels:", quoted(s.ids)], rows_of(s.matrix()[s.ids])
    ),
    "dl without diagonal": lambda s: dl(s, ["diagonal = absent", "labels:", quoted(s.order)], without_diagonal(s)),
    "dl embedded": lambda s: dl(
        s, ["labels embedded"], [quoted(s.ids), *(f'"{p}" {joined(row)}' for p, row in s.matrix()[s.ids].iterrows())]
    ),
    "dl edge list": lambda s: dl(
        s, ["format = edgelist1", "labels:", quoted(s.order)], (joined(map(s.number, link)) for link in s.links)
    ),
    "dl node list": lambda s: dl(
        s, ["format=nodelist1", "labels embedded:"], (quoted([p, *s.named(p)]) for p in s.order)
    ),
}
