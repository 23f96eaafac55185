"""Help, and completion in a shell."""

import re

import click
import pytest
from click.shell_completion import ShellComplete

from causalq.cli.main import all_commands
from causalq.cli.main import cli as commands


@pytest.mark.parametrize("name", all_commands())
def test_help_lists_each_flag_once(cli, name):
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+(?:, --\w+)?)", cli(name, "--help").out, re.MULTILINE)
    listed = ", ".join(listed).split(", ")
    flags = [flag for option in all_commands()[name].params if isinstance(option, click.Option) for flag in option.opts]
    flags = [flag for flag in flags if flag.startswith("--")]
    assert sorted(set(listed) - {"--help"}) == sorted(flags) and len(set(listed)) == len(listed)


def test_the_flags_of_eid_start_with_the_question(cli):
    text = cli("eid", "--help").out
    assert re.findall(r"^(\w[\w ]+):$", text, re.MULTILINE)[:3] == ["The question", "Data", "Output"]
    assert re.search(r"The question:\n  --do, --treatment X (.*\n)+?  --target, --outcome Y ", text)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("re", ["report"]),
        ("eid --wei", ["--weights"]),
        ("eid models/training.yaml --do s", ["schooling", "skill"]),
        ("check models/training.yaml --policies none.yaml --latent job,sk", ["job,skill"]),
        ("eid models/wisconsin.csv --do ", []),
        ("eid none.yaml --do x=1 --do x=0 --method r", ["regression"]),
        ("fit mo", ["file"]),
        ("report m.yaml --data mo", ["file"]),
    ],
)
def test_completion(cli, line, expected):
    *earlier, typed = line.split(" ")
    offers = ShellComplete(commands, {}, "causalq", "").get_completions(earlier, typed)
    assert [offer.value if offer.type == "plain" else offer.type for offer in offers] == expected


@pytest.mark.parametrize(
    ("words", "hint"), [("d.csv", "after --data"), ("--exposure x", "mean '?--do"), ("--subset y", "mean '?--where")]
)
def test_the_usual_slips_get_a_hint(cli, words, hint):
    assert re.search(hint, cli("eid", "models/bow.yaml", *words.split(), status=2).err)
