"""Every flag or command that a message suggests works when it is followed."""

import ast
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

from causalq.cli.main import all_commands, run

GRAPHS = {
    "door": "z -> x -> y; z -> y",
    "bow": "z -> x -> y; z -> y; x <-> y",
    "chain": "x -> z -> y",
    "plain": "x -> y",
    "extra": "x -> y; unseen -> y",
}


@pytest.fixture
def study(cli, write):
    """z and y are measured, and x has states. In `coded.csv`, all have states and some are 99."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"z": rng.normal(size=400), "x": rng.integers(2, size=400)})
    data["y"] = 10 + data.x + data.z + rng.normal(size=400)
    data.to_csv("d.csv", index=False)
    coded = (data > [0, 0, 10]).astype(int)
    coded.assign(y=coded.y.where(coded.index % 9 > 0, 99)).to_csv("coded.csv", index=False)
    coded.value_counts().rename("how many").to_csv("counts.csv")
    coded[coded.z + coded.x < 2].to_csv("gap.csv", index=False)
    for name, edges in GRAPHS.items():
        write(f"{name}.txt", edges)
    write("declared.yaml", "{edges: [x -> y], variables: {y: [0, 1]}}")
    return cli


def advised(message):
    """The first of each set of flags that a message offers, with a number in place of the cuts A,B."""
    flags = re.findall(r"--(?:numeric|cuts|latent|na|count|method|do) (?:'[^']*'|[^\s;]*[^\s;,.])", message)
    return shlex.split(flags[0].replace("y=A,B", "y=10").replace("A,B", "0"))


@pytest.mark.parametrize(
    ("command", "steps"),
    [
        ("eid door.txt --data d.csv --do x --target y", 2),
        ("eid door.txt --data d.csv --do x --target y --method frequencies", 2),
        ("eid door.txt --data d.csv --do x --target y --method likelihood", 2),
        ("eid door.txt --data d.csv --do x --target y --method likelihood --numeric y --cuts z=0", 1),
        ("eid door.txt --data d.csv --do x --target y --given z", 2),
        ("eid door.txt --data d.csv --do z --target y", 2),
        ("eid chain.txt --data d.csv --do x --target y", 2),
        ("eid chain.txt --data d.csv --do x --target y --numeric z,y --method frequencies", 1),
        ("mediate chain.txt --data d.csv --do x --through z --target y", 2),
        ("bounds bow.txt --data d.csv --do x --target y", 2),
        ("bounds bow.txt --data d.csv --do x --target y --numeric z,y", 2),
        ("fit door.txt d.csv", 2),
        ("fit door.txt d.csv --numeric z,y", 2),
        ("constraints chain.txt --data d.csv", 2),
        ("params door.txt --numeric z", 1),
        ("width door.txt --numeric z --do x --target y", 1),
        ("eid extra.txt --data coded.csv --do x --target y=1 --na 99", 1),
        ("eid declared.yaml --data coded.csv --do x --target y", 1),
    ],
)
def test_following_the_refusals_leads_to_an_answer(study, capsys, command, steps):
    words = command.split()
    for _ in range(steps):
        assert run(words) == 2
        flag, value = advised(capsys.readouterr().err)
        if flag == "--method" and flag in words:
            words[words.index(flag) + 1] = value
        else:
            words += [flag, value]
    study(*words)


@pytest.mark.parametrize(
    "command",
    [
        "eid plain.txt --data coded.csv --do x --target y=1",
        "eid door.txt --data counts.csv --do x --target y=1",
        "eid door.txt --data gap.csv --do x --target y=1",
    ],
)
def test_following_a_note_ends_it(study, command):
    note = next(line for line in study(*command.split()).err.splitlines() if " --" in line)
    again = study(*command.split(), *advised(note), "--format", "json")
    assert note not in again.err and None not in [row["p"] for row in again.json["table"]]


@pytest.mark.parametrize(
    "flags", ["--numeric y,z", "--numeric y,z --mean", "--numeric z --cuts y=10", "--cuts y=10,z=0"]
)
def test_the_command_after_a_hedge_runs(study, flags):
    out = study("eid", "bow.txt", "--data", "d.csv", "--do", "x", "--target", "y", *flags.split(), status=3).out
    command = shlex.split(out[out.index("causalq bounds") :].replace("\\\n", ""))
    contrast = study(*command[1:], "--format", "json").json["contrasts"][0]
    assert contrast["upper"] - contrast["lower"] == pytest.approx(1)  # Manski's width


def test_bounds_on_a_mean_are_not_sent_round_in_a_circle(study):
    command = ["bounds", "bow.txt", "--data", "d.csv", "--do", "x", "--target", "y", "--latent", "z", "--numeric", "y"]
    assert "with no --mean" in study(*command, "--mean", status=2).err
    assert "leave out --mean" in study(*command, "--mean", "--cuts", "y=10", status=2).err
    study(*command, "--cuts", "y=10")


def test_every_flag_and_command_in_a_message_exists():
    flags = {name: {flag for each in command.params for flag in each.opts} for name, command in all_commands().items()}
    known, seen = set().union(*flags.values(), ["--help"]), 0
    for path in (ROOT / "causalq").rglob("*.py"):
        texts = (node.value for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Constant))
        for text in (text for text in texts if isinstance(text, str) and path.name != "help.py"):
            assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", text)) <= known, path
            for command, own in re.findall(r"'causalq (\w+)((?: -[-\w]+)*)", text):
                assert set(own.split()) <= flags[command], path
                seen += 1
    assert seen > 20


def test_a_measured_covariate_of_bounds_is_best_hidden(study):
    command = ["bounds", "bow.txt", "--data", "d.csv", "--do", "x", "--target", "y", "--cuts", "y=10"]
    assert advised(study(*command, status=2).err) == ["--latent", "z"]


@pytest.mark.parametrize(
    ("command", "takes_the_flags"),
    [
        ("eid chain.txt --do x --target y=1 --data", True),
        ("iv instrument.txt --do x --target y=1 --data", True),
        ("bounds instrument.txt --do x --target y=1 --data", True),
        ("mediate chain.txt --do x --through z --target y=1 --data", True),
        ("constraints chain.txt --data", False),
        ("fit chain.txt", False),
    ],
)
def test_a_note_names_another_command_only_if_this_one_lacks_the_flag(study, write, command, takes_the_flags):
    rng = np.random.default_rng(0)
    data = (pd.read_csv("d.csv") > [0, 0, 10]).astype(int).assign(id=np.arange(400) // 2)
    data.assign(x=data.z ^ (rng.random(400) < 0.2), weight=rng.integers(100, 9000, 400)).to_csv("w.csv", index=False)
    write("instrument.txt", "z -> x -> y; x <-> y")
    notes = study(*command.split(), "w.csv").err + study(*command.split(), "w.csv", "--count", "weight").err
    assert "--weights weight" in notes and "--cluster id" in notes and "give it to --weights" in notes
    assert notes.count("'causalq eid'") == (0 if takes_the_flags else 3)
    if takes_the_flags:
        assert "--weights" not in study(*command.split(), "w.csv", "--weights", "weight", "--cluster", "id").err
