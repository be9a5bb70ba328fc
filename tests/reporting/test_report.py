import csv
import html
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import netgame
from tests.helpers import CONFIGS, codes, fit, simulated

HOSTILE = ["R&D_50%", "<b>", "[/b]", "$x", "=1+1", "$a^b$ \\input{x}|", "\x1b[31m\u03b3\u2265\u4e2d\u00e9"]


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    nodes, edges = simulated().tables["nodes"], simulated().tables["edges"]
    config = {
        "name": "</title><script>",
        "types": {"g": {"levels": ["base", *HOSTILE]}},
        "model": {"terms": ["sender(g)", "same(g)"]},
        "specifications": {"=cmd|$": [], "<i>%": ["reciprocity"]},
        "report": {"labels": {f"sender(g={label})": label for label in HOSTILE}, "stars": True, "draws": 3},
    }
    folder = tmp_path_factory.mktemp("hostile")
    run = netgame.estimate(
        config, nodes=nodes.assign(g=np.repeat(["base", *HOSTILE], 30)), edges=edges, out=folder / "run"
    )
    return run, netgame.report(run, out=folder / "report").directory


def test_labels_stay_text(hostile):
    run, report = hostile
    page, markdown = (report / "report.html").read_text(), (report / "tables/estimates.md").read_text()
    for label in HOSTILE[:6]:
        assert f">{html.escape(label)}</td>" in page and f"sender(g={label})" in str(run)
    assert not any(tag in page for tag in ("<b>", "<i>", "<script", "://")) and "\x1b" not in page + str(run)
    assert all(text in markdown for text in (r"R&amp;D\_50%", "&lt;b&gt;", r"\[/b\]", r"\$x", r"{x}\|"))
    for path in (report / "tables/estimates.csv", run.directory / "estimates.csv"):
        cells = [cell for row in csv.reader(path.open()) for cell in row]
        assert "'=cmd|$" in cells and not any(cell.startswith("=") for cell in cells)


def typeset(tables):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("needs pdflatex and pdftotext")
    options = {"cwd": tables, "capture_output": True, "stdin": subprocess.DEVNULL}
    log = subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], **options)
    assert log.returncode == 0 and b"Overfull" not in log.stdout and b"too large" not in log.stdout, log.stdout[-1500:]
    return subprocess.run(["pdftotext", "all.pdf", "-"], text=True, check=True, **options).stdout


def test_latex_compiles_and_shows_the_labels(hostile):
    printed = typeset(hostile[1] / "tables")
    assert all(label in printed for label in ("R&D", "50%", "<b>", "[/b]", "$x", "=1+1", "\\input{x}|"))


def test_a_long_table_with_long_labels_loses_no_row(here):
    run = netgame.equilibrium(CONFIGS / "simulate.yaml", overrides={"equilibrium.probabilities": "population"})
    assert typeset(netgame.report(run).directory / "tables").count("caste=") == len(run.tables["by_type"])


def test_csv_holds_full_numbers(hostile):
    run, report = hostile
    table = pd.read_csv(report / "tables/estimates.csv", index_col=0, dtype=str)
    row = run.estimates.iloc[-1]
    assert table.loc[["Reciprocity", "Reciprocity (standard error)"], "<i>%"].map(float).tolist() == [
        row["estimate"],
        row["std_error"],
    ]


def test_the_report_shows_a_misfit_and_needs_no_inputs(here):
    edges = pd.read_parquet(CONFIGS.parent / "data/village/edges.parquet")
    pd.concat([edges, edges[::2].rename(columns={"source": "target", "target": "source"})]).to_parquet("edges.parquet")
    netgame.estimate(CONFIGS / "weak.yaml", edges="edges.parquet", specification="outward", runs="runs")
    (here / "edges.parquet").unlink()
    report = netgame.report(
        CONFIGS / "weak.yaml",
        overrides={"report.draws": 20, "report.response": "local", "report.labels.outward_suport": "x"},
    )
    page = (report.directory / "report.html").read_text()
    assert "misfit" in codes(report) and "unused_label" in codes(report)
    assert (
        page.index("Reciprocity is 6")
        < page.index("Two-step estimates")
        < page.index("local best responses")
        < page.index("<footer>")
    )
    assert {path.name for path in report.directory.glob("figures/support.*")} == {"support.pdf", "support.png"}


def test_failed_and_separate_fits_are_reported_with_others(here):
    failed = fit(simulated(2, 30))
    separate = netgame.estimate({"estimate": {"networks": "separate"}}, from_run=simulated(each=30, networks=3), jobs=1)
    directory = netgame.report(failed, separate, fit(simulated()), overrides={"report.draws": 2}).directory
    assert "not identified" in (directory / "tables/estimates.md").read_text()
    assert (directory / "figures/forest.pdf").exists() and (directory / "tables/networks.tex").exists()
