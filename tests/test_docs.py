"""The manual's examples run, and print what it says.

A `yaml` block that starts with `# name.yaml` is saved under that name, and a `csv` block under the name just before
it. In a `console` block each `$` line is run. `pycon` blocks are doctests.
"""

import doctest
import re
import shlex
from pathlib import Path

import pytest
from conftest import ROOT

import causalq
from causalq.cli.main import all_commands, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


NUMBER = r"[-+]?\d[\d,]*(?:\.\d+)?"


def rounded(text):
    """The last digits of a full-precision number may differ between machines."""
    return re.sub(r"\d\.\d{9,}", lambda number: f"{float(number[0]):.9f}", text).strip()


def agrees(printed, expected):
    """A line of three dots stands for any lines. A learner's last digits depend on the version of scikit-learn."""
    is_learned = "cross-fitting" in printed
    pieces = re.split(r"^\.\.\.$", rounded(expected), flags=re.MULTILINE)
    if not is_learned:
        return re.fullmatch(".*".join(re.escape(piece.strip("\n")) for piece in pieces), rounded(printed), re.DOTALL)
    patterns = (f"({NUMBER})".join(map(re.escape, re.split(NUMBER, " ".join(piece.split())))) for piece in pieces)
    found = re.fullmatch(".*?".join(patterns), " ".join(rounded(printed).split()))
    numbers = [
        float(each.replace(",", ""))
        for each in (*(found.groups() if found else ()), *re.findall(NUMBER, rounded(expected)))
    ]
    half = len(numbers) // 2
    return found and numbers[:half] == pytest.approx(numbers[half:], rel=0.03, abs=0.02)


def test_an_example_that_has_gone_stale_is_noticed():
    assert agrees("a 1.00\n\nb\n\nc", "a 1.00\n...\nc") and not agrees("a 1.01\n\nb", "a 1.00\n...")
    assert agrees("a 1.01\ncross-fitting", "a 1.00\n...") and not agrees("a 1.10\ncross-fitting", "a 1.00\n...")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(console|pycon)", page.read_text())], ids=lambda p: p.name
)
def test_the_examples_of_a_page(page, cli, capsys):
    text = page.read_text(encoding="utf-8")
    for content, name in re.findall(r"```yaml\n(# (\S+)\n.*?)```", text, re.DOTALL):
        Path(name).write_text(content)
    for name, content in re.findall(r"`(\S+)`:\n\n```csv\n(.*?)```", text, re.DOTALL):
        Path(name).write_text(content)
    for block in re.findall(r"```console\n(.*?)```", text, re.DOTALL):
        unread, *commands = re.split(r"^\$ causalq ", block, flags=re.MULTILINE)
        assert not unread, "a console block must start with a command of causalq"
        for example in commands:
            command, _, expected = re.match(r"((?:.*\\\n)*.*)(\n?)((?s:.*))", example).groups()
            command = command.replace("\\\n", "")
            assert run(shlex.split(command)) in (0, 3)
            printed = capsys.readouterr().out
            assert agrees(printed, expected), f"{command}\n{printed}"
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    assert not doctest.DocTestRunner().run(examples).failed


def test_the_manual_stays_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in PAGES) < 33_000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]+)', page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link


def test_the_map_from_the_paper_names_real_code():
    entries = re.findall(r"`([\w./]+\.py)`: ((?:`\w+`(?:, )?)+)", (ROOT / "docs/method.md").read_text(encoding="utf-8"))
    assert len(entries) > 10
    for path, names in entries:
        for name in re.findall(r"\w+", names):
            assert re.search(
                rf"^(def|class) {name}\b", (ROOT / "causalq" / path).read_text(encoding="utf-8"), re.MULTILINE
            )


def test_the_examples_in_docstrings():
    for documented in (causalq, causalq.Model):
        examples = doctest.DocTestParser().get_doctest(
            documented.__doc__, {"Model": causalq.Model}, "docstring", None, 0
        )
        assert examples.examples and not doctest.DocTestRunner().run(examples).failed


@pytest.mark.slow
def test_the_examples_in_help_and_in_the_example_models(cli):
    texts = [command.help for command in all_commands().values()] + [
        path.read_text() for path in (ROOT / "models").glob("*.yaml")
    ]
    examples = [
        line for text in texts for line in re.findall(r"^#? +causalq (.*)", text.replace("\\\n", ""), re.MULTILINE)
    ]
    assert len(examples) > 20
    for example in examples:
        cli(*shlex.split(example), status=3 if example.startswith("check models/bow") else 0)
