"""Small simulated inputs on which release 0.3 gave a wrong number or verdict, each with what is right."""

import ast
import os
import shutil
import stat

import numpy as np
import pandas as pd
import pytest

import netgame
from netgame.commands.init import write_config
from netgame.config.load import load_config, parse_assignments
from netgame.errors import as_flags
from netgame.notices import KINDS, Weight
from tests.helpers import ROOT, by_term, checks, cli, codes

FAULTS = ROOT / "tests/faults"
REORDERED = {"types.g.levels": ["c", "a", "b"]}


def fit(name, overrides=None, **options):
    return netgame.estimate(FAULTS / f"{name}.yaml", overrides=overrides, **options)


def reportable(run):
    return run.tables["diagnostics"]["reportable"].item()


def changes(run, outcome="mean_degree"):
    return run.tables["scenarios"].query("outcome == @outcome").set_index(["scenario", "response"])


def test_every_warning_code_in_the_source_is_registered_with_a_weight():
    used = set()
    for path in (ROOT / "netgame").rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            name = isinstance(call, ast.Call) and getattr(call.func, "id", getattr(call.func, "attr", ""))
            if (
                name in ("Notice", "Failure", "Blocked", "warn")
                and call.args
                and isinstance(call.args[0], ast.Constant)
            ):
                used.add(call.args[0].value)
    assert len(used) > 50 and used <= set(KINDS)


@pytest.mark.parametrize("name", ["one", "pooled_iv"])
def test_a_false_spillover_is_not_reportable_with_any_seed(name):
    runs = [fit(f"false-spillover/{name}", {"seed": seed}) for seed in range(3)]
    assert not any(map(reportable, runs)) and len({tuple(run.warnings) for run in runs}) == 1
    test = checks(runs[0]).loc["no_spillover(in_degree)"]
    assert test["ci_low"] < 0 < test["ci_high"] and by_term(runs[0], "z")["in_degree"] > 3


def test_a_huge_bias_is_not_quoted_as_if_measured():
    [message] = [notice.message for notice in fit("false-spillover/one").warnings if notice.code == "first_step_bias"]
    assert "in_degree over 3" in message


@pytest.mark.parametrize(
    ("name", "code"), [("shifted", "shifted_ids"), ("code99", "possible_missing_code"), ("loss", "large_loss")]
)
def test_a_doubt_about_the_input_blocks_the_verdict_and_follows_the_fit(here, name, code):
    run = fit(f"doubtful-input/{name}", out="fit")
    assert not reportable(run) and KINDS[code].meaning in " ".join(str(run).split())
    scenario = cli("equilibrium", FAULTS / "doubtful-input/s.yaml", "--from", "fit").output
    assert code in scenario and "cannot be reported" in scenario and KINDS[code].meaning in " ".join(scenario.split())
    doubts = [notice.code for notice in run.warnings if notice.weight is Weight.DOUBT]
    confirmed = fit(f"doubtful-input/{name}", {"data.confirmed": doubts})
    assert "confirmed" in codes(confirmed) and code not in codes(confirmed)
    assert reportable(confirmed) == (name != "loss")  # What is left of that network is too small for its errors.


def test_clean_input_is_reportable():
    assert reportable(fit("doubtful-input/clean"))


def test_the_verdict_does_not_depend_on_the_base_level():
    assert reportable(fit("base-level/c")) == reportable(fit("base-level/c", REORDERED))


def test_a_tiny_class_weighs_as_its_pairs_do():
    assert reportable(fit("tiny-class/c"))


def test_a_class_in_which_everyone_links_is_fitted(few_draws):
    assert fit("full-class/c").status == "finished"


def test_the_order_of_levels_does_not_move_pair_moments():
    estimates = [by_term(fit("level-order/c", each))["outward_support"] for each in (None, REORDERED)]
    assert estimates[0] == pytest.approx(estimates[1], rel=1e-6)


def test_years_are_fitted_as_if_centred():
    row = fit("years/c").estimates.iloc[-1]
    assert (row["estimate"], row["std_error"]) == pytest.approx((0.057, 0.035), abs=5e-4)


def test_a_far_origin_does_not_move_a_scenarios_error():
    runs = [
        netgame.equilibrium(FAULTS / "far-origin/s.yaml", from_run=fit(f"far-origin/{name}"))
        for name in ("near", "far", "farther")
    ]
    assert [changes(run)["std_error"].iloc[0] for run in runs] == pytest.approx([0.55] * 3, abs=0.01)


def test_a_marginal_effect_and_its_digits_survive_a_large_unit():
    people = pd.read_csv(FAULTS / "large-unit/people.csv")
    runs = [fit("large-unit/c", nodes=people.assign(income=people["income"] * unit)) for unit in (1e3, 1e-6)]
    tiny, plain = (netgame.marginal_effects(run).iloc[-1][["effect", "ci_low", "ci_high"]] for run in runs)
    assert tiny["ci_low"] < tiny["effect"] < tiny["ci_high"]
    assert (tiny * 1e9).tolist() == pytest.approx(plain.tolist(), rel=0.02)
    assert f"{by_term(runs[0])['sender(income)']:.2e}" in str(runs[0])


def test_dependence_does_not_hide_that_an_equilibrium_is_unstable():
    drawn, smooth = (
        netgame.equilibrium(FAULTS / f"unstable/{name}.yaml").tables["statistics"] for name in ("drawn", "smooth")
    )
    assert sorted(drawn["stable"]) == sorted(smooth["stable"]) == [False, True, True]
    assert drawn["largest_real_part"].max() == pytest.approx(smooth["largest_real_part"].max(), rel=0.1)


def test_a_flat_fixed_point_is_one_equilibrium():
    found = netgame.equilibrium(FAULTS / "one-equilibrium/c.yaml").tables["statistics"]
    assert found[["density", "largest_real_part"]].to_numpy().tolist() == [pytest.approx([0.5, 1], abs=1e-4)]


def test_a_held_degree_without_feedback_does_not_tip():
    run = netgame.equilibrium(FAULTS / "false-tipping/s.yaml", from_run=fit("false-tipping/fit"))
    assert "tipping_point" not in codes(run) and len(changes(run)) == 16


def test_a_missed_hold_shows_its_real_change(few_draws):
    fitted = fit("missed-hold/fit")
    config = {
        "scenarios": {"few": {"hold": "mean_degree", "remove": {"ids": list(range(9, 61))}}},
        "equilibrium": {"draws": 10},
    }
    run = netgame.equilibrium(config, from_run=fitted)
    degrees = run.tables["scenario_people"].groupby("response")["out_degree"].mean()
    held = changes(run).loc["few"]
    assert held["value"].tolist() == pytest.approx(degrees[held.index].tolist(), rel=2e-3)
    assert ("missed_hold" in codes(run)) == held["change"].any()
    config["scenarios"]["few"]["remove"]["ids"] += [5, 6, 7, 8]
    with pytest.raises(netgame.InputError, match="nobody there can have more than 3 links"):
        netgame.equilibrium(config, from_run=fitted)


@pytest.mark.parametrize("scale", ["count", "share"])
def test_removing_people_on_the_share_scale_is_warned_of(scale):
    run = netgame.equilibrium(FAULTS / "share-scale/s.yaml", from_run=fit("share-scale/c", {"model.scale": scale}))
    assert ("share_scale" in codes(run)) == (scale == "share")


def test_swapping_two_levels_names_changes_nothing():
    fitted = fit("share-scale/c", {"model.terms": ["same(g)", "same(sex)", "outward_support", "own_degree"]})
    swap = [{"where": {"g": one}, "set": {"g": other}} for one, other in ("ab", "ba")]
    run = netgame.equilibrium({"scenarios": {"swap": {"people": swap}}}, from_run=fitted)
    assert changes(run)["change"].tolist() == pytest.approx([0, 0], abs=1e-6)


def test_null_for_a_fits_cap_or_dependence_is_not_ignored_in_silence():
    config = {"scenarios": {"same": {}}, "equilibrium": {"draws": 2}}
    for name, key in (("capped", "model.max_links"), ("dependence", "model.dependence")):
        run = netgame.equilibrium(
            config, from_run=ROOT / f"tests/fixtures/format1-0.2.0/estimate-{name}", overrides={key: None}
        )
        assert any(notice.code == "unused_key" and key in notice.message for notice in run.warnings)


def test_null_removes_a_specification_and_huge_settings_are_refused_at_once():
    assert (
        "outward" not in load_config(ROOT / "configs/weak.yaml", {"specifications.outward": None}).config.specifications
    )
    with pytest.raises(netgame.InputError, match="only 60 people"):
        fit("missed-hold/fit", {"model.circle_size": 61})
    with pytest.raises(netgame.InputError, match=r"enough for at most [0-9,]+ draws"):
        fit("missed-hold/fit", {"estimate.draws": 10**10})


def test_newcomers_beyond_the_memory_are_refused(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    people = pd.read_csv(FAULTS / "far-origin/near_people.csv")
    newcomers = people.sample(900, replace=True, random_state=0).assign(id=range(1000, 1900), x=np.arange(900) + 0.5)
    with pytest.raises(netgame.InputError, match=r"0\.2 GB: enough for at most 591 people"):
        netgame.equilibrium({"scenarios": {"more": {"add": newcomers}}}, from_run=fit("far-origin/near"))


def test_an_unquoted_value_keeps_its_spelling_and_still_finds_the_same_number(here):
    assert fit("yaml-number/c").tables["diagnostics"]["links"].item() == 279
    people = pd.read_csv(FAULTS / "yaml-number/people.csv", dtype={"cl": str}).query("cl == '1.10'")
    links = pd.read_csv(FAULTS / "yaml-number/links.csv", dtype={"cl": str}).query("cl == '1.10'").drop(columns="cl")
    assert fit("yaml-number/c", nodes=people.assign(cl=1.1), edges=links).tables["diagnostics"]["links"].item() == 279
    marked = people.assign(kept=["FALSE"] * 3 + ["TRUE"] * (len(people) - 3), sex=["99.90", *people["sex"][1:]])
    overrides = parse_assignments(["data.nodes.where={kept: TRUE}", "types.sex.missing=[99.90]", "data.outside=drop"])
    for frame in (marked, marked.assign(kept=marked["kept"] == "TRUE")):
        assert fit("yaml-number/c", overrides, nodes=frame).tables["diagnostics"]["people"].item() == len(people) - 3
    overrides = parse_assignments(["types.sex.missing=[99.90]", "data.missing=drop"])
    assert fit("yaml-number/c", overrides, nodes=marked).tables["diagnostics"]["people"].item() == len(people) - 1


def test_a_list_of_merge_keys_is_read(here):
    (here / "c.yaml").write_text(
        "specifications: {a: &a {terms: [x]}, b: &b {terms: [y], model: {scale: count}}, c: {<<: [*a, *b]}}"
    )
    merged = load_config("c.yaml").config.specifications["c"]
    assert (merged.terms, merged.model) == (["x"], {"scale": "count"})


def test_labelled_non_answers_are_doubted():
    assert not reportable(run := fit("stata-refused/c")) and "Refused" in run.warnings[0].message
    mended = fit("stata-refused/c", {"types.age.missing": ["Refused", "Don't know"], "data.missing": "drop"})
    assert by_term(mended)["absdiff(age)"] == pytest.approx(-0.0233, abs=1e-4) and "possible_missing_code" not in codes(
        mended
    )


def test_tables_name_the_base_and_init_keeps_a_files_own_order(here):
    assert "Base levels: edu = college." in " ".join(str(fit("stata-levels/c")).split())
    written = write_config(here, FAULTS / "stata-levels/people.dta", FAULTS / "stata-levels/links.csv")
    assert "levels: [none, primary, college]" in written.path.read_text()


def test_excels_escapes_are_decoded_and_a_hidden_sheet_is_doubted(here):
    openpyxl = pytest.importorskip("openpyxl")
    assert by_term(fit("excel-return/c"))["same(sex)"] == pytest.approx(0.946, abs=5e-4)
    book = openpyxl.load_workbook(FAULTS / "excel-return/people.xlsx")
    book.create_sheet("Notes")["A1"] = "Collected in May"
    book.active = 1
    book.worksheets[0].sheet_state = "hidden"
    book.save("hidden.xlsx")
    assert "possible_misreading" in codes(fit("excel-return/c", nodes="hidden.xlsx"))


def test_between_takes_dates_in_years():
    people = pd.read_csv(FAULTS / "years/people.csv")
    overrides = {"pairs.gap.between": "v", "model.terms": ["pair(gap)"], "types": {}}
    dated = fit("years/c", overrides, nodes=people.assign(v=pd.to_datetime(people["v"].astype(str), format="%Y")))
    assert by_term(dated)["pair(gap)"] == pytest.approx(by_term(fit("years/c", overrides))["pair(gap)"], rel=1e-2)


def test_parts_with_other_columns_are_refused_and_halves_of_integers_are_links(here):
    links = pd.read_csv(FAULTS / "years/links.csv")
    (here / "parts").mkdir()
    links[:100].to_parquet("parts/0.parquet")
    links[100:].rename(columns=str.upper).to_parquet("parts/1.parquet")
    with pytest.raises(netgame.InputError, match="parts have different columns"):
        fit("years/c", edges="parts")
    rows = "".join(f"{source} {target} 0.5\n" for source, target in links.to_numpy())
    (here / "links.mtx").write_text(f"%%MatrixMarket matrix coordinate integer general\n60 60 {len(links)}\n{rows}")
    assert fit("years/c", edges="links.mtx").tables["diagnostics"]["links"].item() == len(links)


def test_inits_distance_does_not_depend_on_its_unit(here):
    people = pd.read_csv(FAULTS / "far-origin/near_people.csv")
    runs = []
    for unit in (1, 1000):
        people.assign(x=people["x"] * unit, y=people["y"] * unit).to_csv(f"{unit}.csv", index=False)
        written = write_config(here / str(unit), here / f"{unit}.csv", FAULTS / "far-origin/near_links.csv")
        runs.append(netgame.estimate(written.path, specification="covariates"))
    pd.testing.assert_series_equal(*map(by_term, runs), rtol=1e-4)
    table = netgame.report(runs[0], overrides={"report.draws": 0}).directory / "tables/estimates.md"
    assert "Log(1 + distance/" in table.read_text()


posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and modes")


@posix
def test_a_linked_config_finds_files_beside_itself_and_warns_if_both_folders_have_them(here):
    shutil.copytree(FAULTS / "years", "project")
    (here / "annex").mkdir()
    (here / "project/c.yaml").rename("annex/SHA256E-1.yaml")
    (here / "project/c.yaml").symlink_to(here / "annex/SHA256E-1.yaml")
    assert "linked_config" not in codes(run := netgame.estimate("project/c.yaml")) and run.config["name"] == "c"
    shutil.copy("project/links.csv", "annex")
    run = netgame.estimate("project/c.yaml")
    assert "linked_config" in codes(run) and "annex" in run.config["data"]["edges"][0]["path"]


@posix
def test_a_pipe_is_refused(here):
    os.mkfifo("pipe.csv")
    with pytest.raises(netgame.InputError, match="is a pipe"):
        fit("years/c", edges="pipe.csv")


@posix
def test_out_keeps_a_private_folder_private(here):
    (here / "out").mkdir(mode=0o700)
    for _ in range(2):
        fit("years/c", out="out")
        assert stat.S_IMODE((here / "out").stat().st_mode) == 0o700


def test_two_runs_with_one_out_both_survive(here, monkeypatch):
    from netgame.commands import request as lifecycle

    save = lifecycle.save

    def after_a_rival(*arguments):
        monkeypatch.setattr(lifecycle, "save", save)
        fit("tiny-class/c", out="out")
        save(*arguments)

    monkeypatch.setattr(lifecycle, "save", after_a_rival)
    with pytest.raises(netgame.InputError, match="another command stored a run there"):
        fit("years/c", out="out")
    assert [netgame.load_run(name).tables["diagnostics"]["people"].item() for name in ("out", "out-new")] == [184, 60]


def test_results_are_kept_where_nothing_can_be_renamed(here, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(95, "Operation not supported")

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, refuse)
    with pytest.raises(OSError, match="kept in out-new"):
        fit("years/c", out="out")
    assert netgame.load_run("out-new").status == "finished"


def test_without_semaphores_one_process_does_the_work(monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(38, "Function not implemented")

    monkeypatch.setattr("loky.ProcessPoolExecutor", refuse)
    assert len(fit("false-spillover/pooled_iv", {"estimate.networks": "separate"}, jobs=2).tables["diagnostics"]) == 6


def test_a_study_resumes_after_rounding_but_not_after_an_upgrade(here, monkeypatch):
    from netgame import study as replication

    config = {"study": {"replications": 2}, "equilibrium": {"probabilities": "population"}}
    fitted = fit("far-origin/near")
    netgame.simulate(config, from_run=fitted, shard=(1, 2), out="study", jobs=1)
    fitted.tables["pairs"]["pair(d)"] = np.nextafter(fitted.tables["pairs"]["pair(d)"], np.inf)
    assert netgame.simulate(config, from_run=fitted, out="study", jobs=1).record["study"]["reused"] == 1
    monkeypatch.setattr(replication, "source_checksum", lambda: "another commit")
    with pytest.raises(netgame.InputError, match="changed: netgame version"):
        netgame.simulate(config, from_run=fitted, out="study", jobs=1)


def test_remedies_are_quoted_for_every_shell():
    flags = as_flags(["estimate.method=iv", "model.terms=[same(g), 'pair(a b)']"])
    assert flags == '''--set estimate.method=iv --set "model.terms=[same(g), 'pair(a b)']"'''
