"""A report shows nothing about fewer than five children, nor lets a reader work it out."""

import base64
import html
import itertools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import random_population

import abm_network as an
from abm_network.data.disclosure import shown_subgroups, withheld_parts

GAME = an.Game(utility=an.Utility(direct=["const"]), rounds=60)
STUDY = """
[model]
direct = ["const", "same(faith)", "same(sex)"]
rounds = 60
[parameters]
direct = { const = -1.5, "same(sex)" = 1.0, "same(faith)" = 0.5 }
[simulate]
settle = false
replicates = 20
measures = ["density", "isolates(faith, rare)", "isolates(faith, usual)", "isolates(sex, boy)"]
[plan]
budget = 30
replicates = 50
balance = ["faith", "sex"]
minimize = { isolates = 1, "isolates(faith, rare)" = 1 }
"""


def study_of(folder, sizes, text=STUDY):
    data = random_population(sizes)
    data = data.with_covariates({"faith": ["rare"] + ["usual"] * (sum(sizes) - 1)})
    data = an.add_wave(data, GAME, {"direct.const": -1})
    (folder / "study.toml").write_text(an.write_tables(data, folder) + text)
    return folder / "study.toml"


def words_of_report():
    """Its text and that of its figures, without what the study itself gave, and the notices."""
    page = Path("out/report.html").read_text("utf-8").split("<summary>The study file")[0]
    page = re.sub(r'(?s)<div class="notices">.*?</div>|<h2>Parameters.*?</table>', "", page)
    return html.unescape(
        re.sub(r'base64,([^"]*)', lambda svg: base64.b64decode(svg[1]).decode(), page)
    )


def test_no_sum_or_difference_of_what_is_shown_is_about_a_few():
    rng = np.random.default_rng(0)
    for _ in range(100):
        first = rng.choice(3, 24, p=rng.dirichlet([1, 1, 1]))
        second = np.where(rng.random(24) < rng.random() / 2, rng.choice(3, 24), first)
        divisions = [
            {f"{n}{k}": own == k for k in range(3)} for n, own in enumerate((first, second))
        ]
        marks = divisions[0] | divisions[1]
        rows = np.array([np.ones(24, int), *(marks[name] for name in shown_subgroups(divisions))])
        sets = np.array(list(itertools.product((-1, 0, 1), repeat=len(rows)))) @ rows
        sizes = sets[np.isin(sets, (0, 1)).all(axis=1)].sum(axis=1)
        assert not ((sizes > 0) & (sizes < 5)).any()


def test_the_rest_of_a_whole_is_withheld_only_where_it_must_be():
    assert withheld_parts({"a": 1, "b": 9, "c": 20}) == {"a", "b"}
    assert withheld_parts({"a": 3, "b": 2, "c": 20}) == {"a", "b"}
    assert withheld_parts({"a": 5, "b": 0, "c": 20}) == set()


@pytest.mark.long
@pytest.mark.parametrize(
    "command",
    [
        ["plan"],
        ["forecast"],
        ["backtest"],
        ["run", "--set", "policies=[{kind='shuffle'}]", "--set", "simulate.split=['faith','sex']"],
        [
            "run",
            "--set",
            "estimate={method='moments'}",
            "--set",
            "parameters={}",
            "--set",
            "fit.replicates=10",
        ],
    ],
    ids=range(5),
)
def test_a_level_of_one_child_is_not_in_the_report_nor_is_the_rest(cli, tmp_path, command):
    result = cli(*command, study_of(tmp_path, [12, 12, 12]), "--out", "out")
    assert result.exit_code == 0, result.stderr
    words = words_of_report()
    assert not re.findall(r"\b(?:rare|usual|same faith)\b|\(faith", words)
    assert re.search(r"sex(, | = )boy", words)
    assert "Some figures are left out" in words


def test_a_small_class_has_no_row_and_cannot_be_subtracted(cli, tmp_path):
    assert cli("forecast", study_of(tmp_path, [3, 8, 12, 14]), "--out", "out").exit_code == 0
    assert set(re.findall(r"\bg\d\b", words_of_report())) == {"g2", "g3"}
    assert set(pd.read_csv("out/forecast.csv")["group"]) == {"g0", "g1", "g2", "g3", "all"}


def test_a_survey_of_small_groups_has_pooled_figures_only(cli, tmp_path):
    assert cli("backtest", study_of(tmp_path, [4] * 6), "--out", "out").exit_code == 0
    assert not re.findall(r"\bg\d\b", words_of_report())


def test_one_newcomers_friendships_are_not_scored_in_the_report(cli, tmp_path):
    study = study_of(tmp_path, [12, 12])
    links = pd.read_csv("links.csv", dtype=str)
    links[(links["wave"] == "2") | ~links[["source", "target"]].eq("0-3").any(axis=1)].to_csv(
        "links.csv", index=False
    )
    agents = pd.read_csv("agents.csv").merge(pd.DataFrame({"wave": [1, 2]}), how="cross")
    agents.query("wave == 2 or id != '0-3'").to_csv("agents.csv", index=False)
    assert cli("backtest", study, "--out", "out").exit_code == 0
    assert {"newcomers", "new classmates"} < set(pd.read_csv("out/backtest.csv")["pairs"])
    cells = set(re.findall(r"<td>([^<]*)</td>", words := words_of_report()))
    assert not cells & {"newcomers", "stayers", "new classmates", "old classmates"}
    assert "mong new classmates" not in words
