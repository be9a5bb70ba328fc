import csv
import html
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

import netgame
from netgame.analysis import effects
from netgame.analysis.decomposition import decomposition
from netgame.analysis.fitted import structural_fits
from netgame.game.condition import Condition
from netgame.reporting.regression import columns_of
from netgame.reporting.style import Style
from tests.helpers import CONFIGS, codes, differences, fit, simulated, undirected_design, village_run

HOSTILE = ["R&D_50%", "<b>", "[/b]", "$x", "=1+1", "$a^b$ \\input{x}|", "\x1b[31m\u03b3\u2265\u4e2d\u00e9"]


def first_fit(run, position=0):
    return list(structural_fits(columns_of([run], Style())).items())[position]


def test_decomposition_adds_up_to_the_variance_of_the_stored_log_odds():
    total, parts = decomposition(first_fit(village_run(), 3)[1])
    cells = village_run().tables["cells"].query("specification == 'full'")
    assert total == pytest.approx(np.repeat(special.logit(cells["probability"]), cells["pairs"]).var(ddof=0))
    assert parts.sum() == pytest.approx(total) and (parts.diagonal() > 0).all()


def test_marginal_effects_equal_statsmodels():
    nodes, edges = (pd.read_parquet(CONFIGS.parent / f"data/village/{name}.parquet") for name in ("nodes", "edges"))
    run = netgame.estimate(
        {"types": {"gender": {}, "caste": {}}, "model": {"terms": ["same(caste)", "sender(gender)"]}},
        nodes=nodes,
        edges=edges,
    )
    pairs = nodes.merge(nodes, how="cross").query("id_x != id_y")
    linked = pd.MultiIndex.from_frame(pairs[["id_x", "id_y"]]).isin(
        pd.MultiIndex.from_frame(edges[["source", "target"]])
    )
    regressors = sm.add_constant(
        np.column_stack([pairs["caste_x"] == pairs["caste_y"], pairs["gender_x"] == "male"]).astype(float)
    )
    theirs = sm.Logit(linked.astype(float), regressors).fit(disp=0).get_margeff(dummy=True)
    np.testing.assert_allclose(
        list(effects.average_effects(*first_fit(run)).values()),
        np.column_stack([theirs.margeff, theirs.margeff_se]),
        rtol=1e-5,
    )


def test_one_more_friend_in_common_adds_gamma_over_n_minus_2():
    cells, gamma = (
        village_run().tables["cells"].query("specification == 'pairs'"),
        village_run().estimates["estimate"].iloc[-1],
    )
    expected = np.average(
        special.expit(special.logit(cells["probability"]) + gamma / 393) - cells["probability"], weights=cells["pairs"]
    )
    assert effects.average_effects(*first_fit(village_run(), 4))["outward_support"][0] == pytest.approx(expected)


@pytest.mark.parametrize("directed", [True, False])
def test_gradients_of_effects(directed):
    fitted = first_fit(fit(simulated() if directed else netgame.simulate(undirected_design())))[1][""]

    def moved(theta):
        beliefs = fitted.stored.beliefs
        if not directed:
            beliefs = fitted.game.shocks.cdf(Condition(fitted.game, theta).solve(fitted.response.index))
        return replace(fitted, stored=replace(fitted.stored, theta=theta, beliefs=beliefs))

    for position in range(1, 5):
        expected = differences(lambda theta, j=position: moved(theta).effect(j)[0], fitted.stored.theta, 1e-4)
        np.testing.assert_allclose(fitted.effect(position)[1], expected, rtol=1e-4, atol=1e-3)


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
    assert not any(tag in page for tag in ("<b>", "<i>", "<script", "http")) and "\x1b" not in page + str(run)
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
    netgame.estimate(CONFIGS / "village.yaml", edges="edges.parquet", specification="outward", runs="runs")
    (here / "edges.parquet").unlink()
    report = netgame.report(
        CONFIGS / "village.yaml",
        overrides={"report.draws": 20, "report.response": "local", "report.labels.outward_suport": "x"},
    )
    page = (report.directory / "report.html").read_text()
    assert "misfit" in codes(report) and "unused_label" in codes(report)
    assert (
        page.index("Reciprocity is 6")
        < page.index("<table>")
        < page.index("local best responses")
        < page.index("Provenance")
    )
    assert {path.name for path in report.directory.glob("figures/support.*")} == {"support.pdf", "support.png"}


def test_failed_and_separate_fits_are_reported_with_others(here):
    failed = fit(simulated(2, 30))
    separate = netgame.estimate({"estimate": {"networks": "separate"}}, from_run=simulated(each=30, networks=3), jobs=1)
    directory = netgame.report(failed, separate, fit(simulated()), overrides={"report.draws": 2}).directory
    assert "not identified" in (directory / "tables/estimates.md").read_text()
    assert (directory / "figures/forest.pdf").exists() and (directory / "tables/networks.tex").exists()
