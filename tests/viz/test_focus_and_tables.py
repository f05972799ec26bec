"""A desegregation study, from its file to its answer, tables and figures."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from helpers import district, district_pupils, study_file

import abm_network as an
from abm_network.cli import main
from abm_network.viz.report.answers import answers

AWKWARD = "[50%] & $x_1 #{a}\\ <b>"
STUDY = f"""
[labels]
team = "colour of shirt"
"team = red" = "the reds"
[model]
meeting = ["same(team)"]
direct = ["const", "same(sex)", "same(team)"]
mutual = ["const"]
[parameters]
"meeting.same(team)" = 0.5
"direct.const" = -2.3
"direct.same(sex)" = 1.5
"direct.same(team)" = 0.7
"mutual.const" = 1.5
log_rate = 0
[regression]
features = ["same(team)"]
[simulate]
replicates = 40
snapshots = 1
settle = false
split = false
focus = "team"
measures = ["density", "welfare_with_shocks", "by(school, density)"]
plot = ["density", "across(team)"]
[[policies]]
name = "swap"
label = '{AWKWARD}'
kind = "swap"
groups = ["south", "north"]
where = [{{ team = "red" }}, {{ team = "blue" }}]
count = 5
[[policies]]
name = "=buddies"
kind = "contact"
pairs = "differs(team)"
factor = 20
[[policies]]
kind = "blind"
to = "team"
"""
DATA = district(district_pupils(size=16))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("focus")
    return an.run_study(study_file(folder, DATA, STUDY), folder / "out")


def test_the_answer_leads_with_the_greatest_gain_and_who_pays(run):
    question, (lead,) = next(iter(answers(run).items()))
    assert question == "Which policy mixes friendships most, and who pays?"
    assert lead.verdict == "=buddies mixes friendships most."
    means = run.results.dataset["across(team)"].isel(round=-1).mean("replicate")
    before, after = (float(means.sel(policy=name)) for name in ("base", "=buddies"))
    assert f"differ in colour of shirt from {before:.1%} to {after:.1%}" in lead.text
    moved = run.subgroups.query("policy == 'swap' and against == 'base' and measure == 'friends'")
    loss = moved.set_index("subgroup")["mean"]["moved"]
    page = (run.folder / "report.html").read_text()
    assert f"those who move ({loss:+.2f})" in page.partition("Can this be trusted?")[0]
    assert answers(run)["Preferences or meetings?"][0].verdict.startswith("For colour of shirt")


def test_labels_replace_names_where_people_read_and_stay_text(run):
    page = (run.folder / "report.html").read_text().partition("The study file")[0]
    assert "same team" not in page
    assert "the reds" in page
    assert "<b>" not in page
    assert "swap" in set(pd.read_csv(run.folder / "differences.csv")["policy"])


def test_the_share_of_friendships_parted_is_counted(tmp_path):
    text = STUDY.partition("[[policies]]")[0] + '[[policies]]\nkind = "split"\nby = "sex"'
    settings = {"simulate.replicates": 2, "simulate.measures": ["density"]}
    cut = an.run_study(study_file(tmp_path, DATA, text), settings=settings).focus.cut["split"]
    assert cut == pytest.approx(an.measure(DATA, ["across(sex)"], wave=0).item())


def test_every_plot_is_a_file_and_can_be_limited_to_chosen_measures(run):
    names = {path.stem for path in (run.folder / "figures").iterdir()}
    assert {"focus", "subgroups", "differences", "formation"} <= names
    assert all(path.read_bytes()[:4] == b"%PDF" for path in (run.folder / "figures").iterdir())
    titles = [panel.get_title() for panel in an.plot_differences(run.results, ["density"]).axes]
    assert titles == ["density"]
    (panel,) = an.plot_subgroups(run.subgroups, run.results, measures=["friends"]).axes
    rows = run.subgroups.query("policy == 'swap' and against == 'base' and measure == 'friends'")
    np.testing.assert_allclose(panel.lines[0].get_xdata(), rows["mean"])
    with pytest.raises(an.InputError, match="Did you mean 'density'"):
        an.plot_differences(run.results, ["densty"])


def test_tables_are_the_same_from_the_folder_and_from_python(run):
    for show in ("policies", "subgroups", "groups", "pairs"):
        assert an.table(run.folder, show=show) == an.table(run, show=show)
    text = an.table(run.folder)
    assert len(re.findall(r"^Pupils +64$", text, re.MULTILINE)) == 4
    assert "not comparable" in text  # welfare, where preferences are blind
    assert "\n=buddies" in text
    row = run.results.differences().query("policy == 'swap' and measure == 'density'").iloc[0]
    shown = re.search(r"(\S+) \((\S+) to", text.partition("\ndensity, in %:")[2])
    mean, low = map(float, shown.groups())
    assert [mean, low] == pytest.approx([100 * row["mean"], 100 * row["expected_q2.5"]], abs=0.051)
    with pytest.raises(an.InputError, match=r"no posterior\.nc.*It has policies"):
        an.table(run.folder, show="estimates")


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_latex_tables_compile(run, tmp_path):
    tables = an.table(run.folder, show="all", format="latex")
    (tmp_path / "t.tex").write_text(
        "\\documentclass{article}\\usepackage{booktabs}\\begin{document}\n"
        f"{tables}\n\\end{{document}}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, check=True)
    assert tables.count("\\begin{tabular}") == 5
    assert "{[}50\\%] \\& \\$x\\_1" in tables


def test_the_terminal_is_brief_unless_asked(run, tmp_path):
    words = ["run", str(run.folder.parent / "study.toml"), "--out", str(tmp_path), "--quiet"]
    words += ["--set", "simulate.replicates=6"]
    lines = CliRunner().invoke(main, words).stdout.splitlines()
    assert lines[0].startswith("Which policy mixes friendships most")
    assert len(lines) <= 25
    assert max(len(line) for line in lines if str(tmp_path) not in line) <= 110
    assert "Differences from base" in CliRunner().invoke(main, [*words, "--verbose"]).stdout


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"labels": {"taem": "x"}}, "Did you mean 'team'"),
        ({"labels": {"team = rde": "x"}}, "Did you mean 'red'"),
        ({"simulate.focus": {"covariate": "team", "measure": "isolates(team)"}}, "several"),
        ({"simulate.focus": "taem"}, "Did you mean 'team'"),
        ({"simulate.plot": "densty"}, "Did you mean 'density'"),
        ({"simulate.measures": ["by(team, density)"]}, "differs within a group"),
        ({"describe.by": "sex"}, "differs within a group"),
    ],
)
def test_slips_are_refused_before_any_work(run, settings, words):
    with pytest.raises(an.InputError, match=words):
        an.load_study(run.folder.parent / "study.toml", settings=settings).check()


def test_a_school_with_few_of_a_kind_is_kept_out_of_the_report_whatever_it_is_called(tmp_path):
    pupils = district_pupils(size=16)
    pupils["school"] = pupils["school"].replace({"north": 'St "Ann, (a/b'})
    pupils.loc[pupils["school"] != "south", "team"] = ["red"] * 2 + ["blue"] * 30
    text = STUDY.partition("[[policies]]")[0] + '[[policies]]\nkind = "shuffle"\nwithin = "school"'
    measures = ["density", "by(school, density)", "by(school, isolates(team))"]
    settings = {"simulate.replicates": 4, "simulate.measures": measures}
    study = study_file(tmp_path, district(pupils), text)
    findings = an.run_study(study, tmp_path / "out", settings=settings)
    page = (tmp_path / "out/report.html").read_text().partition("The study file")[0]
    assert "by(school, south, density)" in page
    assert "south, isolates(team" not in page
    assert (
        "shuffle" in answers(findings)["Which policy mixes friendships most, and who pays?"][0].text
    )
    assert "by(school, south, isolates(team, red))" in an.table(tmp_path / "out")
