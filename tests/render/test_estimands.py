"""An answer names its estimand and its estimator, and labels its differences as such."""

import re

import pytest
from conftest import ROOT

import causalq
from causalq.render.text.terminal import Terminal

TRAINING = ["eid", "models/training.yaml", "--target", "job=yes"]
NHEFS = ["estimate", "--data", "models/nhefs.csv", "--treatment", "qsmk", "--adjust", "sex"]


def flat(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    ("flags", "estimand", "title"),
    [
        ("--do course --reference no", "ATE", "Average treatment effect (ATE) on P(job=yes), against do(course=no)"),
        ("--do course --reference no --given schooling", "CATE", "Conditional average treatment effect (CATE)"),
        ("--do course --reference no --given skill", "post-treatment", "Contrast within levels of a post-treatment"),
        ("--do course --among course=yes", "ATT", "in the treated (ATT)"),
        ("--do course --among course=no", "ATU", "in the untreated (ATU)"),
        ("--do course --among course=no --reference yes", "ATT", "in the treated (ATT)"),
        ("--do course,skill=low --reference course=no,skill=low", "CDE", "Controlled direct effect (CDE)"),
        ("--do course,skill --reference course=no,skill=low", "joint", "Average joint effect"),
    ],
)
def test_the_estimand_is_named(cli, flags, estimand, title):
    assert title in flat(cli(*TRAINING, *flags.split()).out)
    assert cli(*TRAINING, *flags.split(), "--format", "json").json["estimand"] == estimand


def test_an_answer_with_no_difference_has_no_estimand(cli):
    assert "estimand" not in cli(*TRAINING, "--do", "course", "--format", "json").json


def test_estimate_opens_with_the_estimand_and_labels_the_difference(cli):
    text = cli(*NHEFS, "--outcome", "wt82_71").out
    assert re.match(r"Average treatment effect \(ATE\): \+\d\.\d+ \(95% confidence interval", text)
    assert re.search(r"\n  do\(qsmk=1\) +mean difference +\+\d", text) and "95% CI" in text


def test_a_mean_time_to_an_event_is_called_the_rmst(cli):
    ask = [*NHEFS, "--outcome", "death", "--duration", "survtime", "--at", "survtime=120", "--mean"]
    text = flat(cli(*ask).out)
    assert "restricted mean survival time (RMST) up to time 120 is" in text and "RMST difference" in text
    assert cli(*ask, "--format", "json").json["means_are_rmst"] is True


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ("--adjust age", "AIPW with cross-fitting (doubly robust); learner: flexible."),
        ("--method AIPW --learner linear", "AIPW (doubly robust); learner: linear."),
        ("--method g-formula", "g-formula (standardisation) by regression."),
        ("--method frequencies", "g-formula (standardisation) with the observed frequencies."),
    ],
)
def test_the_estimator_is_named(cli, flags, name):
    assert f"Method: {name}" in flat(cli(*NHEFS, "--outcome", "wt82_71", *flags.split()).out)


def test_a_synonym_gives_the_same_answer_under_the_released_name(cli):
    ask = [*NHEFS, "--outcome", "death", "--format", "json", "--method"]
    assert cli(*ask, "aipw").json == cli(*ask, "doubly-robust").json
    effect = causalq.estimate(ROOT / "models/nhefs.csv", "qsmk", "death", adjust="sex", method="standardization")
    assert effect.method == "regression"


@pytest.mark.parametrize("method", ["tmle", "ipw", "IPTW", "matching"])
def test_a_method_that_we_lack_says_what_to_type(cli, method):
    ask = [*NHEFS, "--outcome", "death"]
    advice = re.search(r"Use (--method \w+)", cli(*ask, "--method", method, status=2).err)[1]
    assert "AIPW" in cli(*ask, *advice.split()).out


def test_a_flag_for_an_estimand_says_what_to_type(cli):
    ask = [*NHEFS, "--outcome", "death"]
    advice = re.search(r"add (--among \w+)=VALUE", cli(*ask, "--att", status=2).err)[1]
    assert "(ATT)" in cli(*ask, *f"{advice}=1".split()).out
    assert "by default, so leave that flag out" in cli(*ask, "--ate", status=2).err


@pytest.mark.parametrize("width", range(40, 81, 5))
def test_no_line_breaks_within_a_do(width):
    page = Terminal()
    page.width = width
    label = "P(died=1 | age=50, do(drug=1, diet=low fat), time=120)"
    page.table([(label, "0.1234", "0.0123", "0.1000 to 0.1500")], ("", "estimate", "std. error", "95% CI"), {1, 2})
    page.say(f"The estimate of {label} is in doubt, and so is {label}.")
    lines = page.text().splitlines()
    assert sum("do(drug=1, diet=low fat)" in line for line in lines) == 3 and max(map(len, lines)) <= width
