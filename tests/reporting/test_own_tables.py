"""The tables that users choose and label, and the description of the data."""

import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import netgame
from netgame.common.escaping import for_latex

PROJECT = Path(__file__).parents[2] / "project"
BASE = {"extends": PROJECT / "base.yaml", "portable": False}
PEOPLE, LINKS = (pd.read_csv(PROJECT / f"data/{name}.csv") for name in ("people", "links"))


@cache
def fit():
    columns = {
        "logit": ["same(caste) * same(gender)"],
        "probit": {"terms": ["same(gender) * same(caste)"], "model": {"shocks": "normal"}},
        "held": {"estimate": {"fixed": {"same(gender)": 2}}},
    }
    return netgame.estimate(BASE | {"specifications": columns})


def tables(tmp_path, **report):
    run = netgame.report(fit(), config={"report": {"draws": 0} | report}, out=tmp_path / "report")
    return run, lambda name: (run.directory / "tables" / name).read_text(encoding="utf-8")


def test_a_table_has_the_chosen_columns_rows_caption_and_labels(tmp_path):
    main = {"columns": ["probit", "logit"], "rows": ["receiver(treated)", "same(gender)*same(caste)"], "notes": ""}
    labels = {"treated": "50% $off", "gender": {"text": "g", "latex": r"$\gamma$"}, "nothing_like_it": "x"}
    own = {"main": main | {"caption": "A & B", "label": "tab:mine"}, "bare": main | {"omit_caveats": True}}
    run, text = tables(tmp_path, tables=own, labels=labels, stars=True)

    frame = pd.read_csv(run.directory / "tables/main.csv", index_col=0)
    assert list(frame.columns) == ["probit", "logit"] and list(frame.loc["Shocks"]) == ["probit", "logit"]
    assert "50% $off" in frame.index[0] and frame.index[2] == "Same g \u00d7 Same caste" and frame.iloc[2].notna().all()
    assert frame.index[4] == "Networks"
    assert r"\caption{A \& B}\label{tab:mine}" in text("main.tex") and r"Same $\gamma$" in text("main.tex")
    assert r"50\% \$off" in text("main_body.tex") and text("main_body.tex").startswith(r"\begin{tabular}")
    assert (
        "Caveats" in text("main_body.tex") and "assumptions fails" in text("main.tex") and "GMM" not in text("main.tex")
    )
    assert "Caveats" not in text("bare.tex") and "Notes" not in text("bare.tex")
    assert [each.message.split("'")[1] for each in run.warnings if each.code == "unused_label"] == ["nothing_like_it"]

    effects = pd.read_csv(run.directory / "tables/marginal_effects.csv", index_col=0)
    ours = netgame.marginal_effects(fit()).set_index(["specification", "term"]).loc["logit", "same(caste)"]
    rows = ["Same caste", *(f"Same caste ({what})" for what in ("standard error", "95% interval, low"))]
    np.testing.assert_allclose(
        effects.loc[rows, "logit"].astype(float) / 100, ours[["effect", "std_error", "ci_low"]].astype(float)
    )
    fixed = next(line for line in text("marginal_effects.md").splitlines() if line.startswith("| Same g |"))
    assert "*" in fixed.split("|")[2] and "*" not in fixed.split("|")[4]


@pytest.mark.parametrize("choice", [{"columns": ["logti"]}, {"rows": ["same(cast)"]}])
def test_a_name_that_no_column_or_row_has_is_refused(tmp_path, choice):
    with pytest.raises(netgame.InputError, match=rf"report.tables.main.{next(iter(choice))}: .* Did you mean"):
        tables(tmp_path, tables={"main": choice})


def test_a_products_effect_and_its_error_are_the_formulas():
    theta = fit().estimates.query("specification == 'logit'")["estimate"].to_numpy()
    pairs = PEOPLE.merge(PEOPLE, on="village").query("id_x != id_y")
    others = [np.ones(len(pairs)), *(pairs[f"{name}_x"] == pairs[f"{name}_y"] for name in ("caste", "gender"))]
    others = np.column_stack([*others, pairs["treated_y"] == "yes"])

    def effect(theta):
        return np.mean(special.expit(others @ theta[:-1] + theta[-1]) - special.expit(others @ theta[:-1]))

    slopes = np.array([effect(theta + step) - effect(theta - step) for step in 1e-6 * np.eye(5)]) / 2e-6
    ours = netgame.marginal_effects(fit()).query("specification == 'logit'").iloc[-1]
    assert ours["effect"] == pytest.approx(effect(theta))
    assert ours["std_error"] == pytest.approx(np.sqrt(slopes @ fit().covariance("logit").to_numpy() @ slopes), rel=0.03)


def test_the_data_are_described_without_an_estimate(tmp_path):
    run = netgame.report(config=BASE, runs=tmp_path)
    table = pd.read_csv(run.directory / "tables/descriptives.csv", index_col=0)
    assert [each.code for each in run.warnings] == ["not_estimated"] and len(table) == 13
    third = LINKS[LINKS["source"] // 100 == 3]
    returned = third.merge(third, left_on=["source", "target"], right_on=["target", "source"])
    people = PEOPLE.query("village == 3")
    expected = [len(people), len(third) / len(people), len(returned) / len(third), (people["caste"] == "upper").mean()]
    np.testing.assert_allclose(table.loc["3", ["People", "Mean degree", "Share returned", "Caste is upper"]], expected)
    assert table.loc["All", "Links"] == len(LINKS)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_sets_the_letters_of_latin_alphabets(tmp_path):
    letters = "".join(map(chr, [*range(0xA1, 0x250), *range(0x1E00, 0x1F00)]))
    assert "U+" not in for_latex("ő İ \u0131 ğ ş ā ż ą ę ș ț đ ṣ ọ ð")
    body = " ".join(map(for_latex, letters))
    (tmp_path / "all.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", encoding="utf-8"
    )
    result = subprocess.run(["pdflatex", "-interaction=nonstopmode", "all.tex"], cwd=tmp_path, capture_output=True)
    assert result.returncode == 0, result.stdout[-2000:]
