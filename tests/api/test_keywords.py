"""In Python, a message names keywords, and on the command line flags."""

import ast
import inspect
import re
import shlex

import numpy as np
import pytest
from conftest import ROOT

import causalq
from causalq.results.keywords import in_keywords

NHEFS = ROOT / "models/nhefs.csv"


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("as in --do x --target y=1.", "as in do='x', target={'y': 1}."),
        ("use --method regression, with no --learner", "use method='regression', with no learner="),
        ("give it to --na if it means that", "give it to na= if it means that"),
        ("add --na age=-99 --na 'sex=No answer'", "add na=['age=-99', 'sex=No answer']"),
        ("as in --at dose=1,2.5,age=50; or not", "as in at={'dose': [1, 2.5], 'age': [50]}; or not"),
        ("add --given site=01", "add given={'site': '01'}"),
        ("add --where " + shlex.quote("sex = 'F'"), """add where="sex = 'F'\""""),
        ("""add --do '"a,b",c'""", "add do=['a,b', 'c']"),
        ("add --numeric age", "add causalq.load(..., numeric='age')"),
        ("add --population overlap, or --trim 0.1; or", "add population='overlap', or trim=0.1; or"),
        ("leave out --randomized", "leave out randomized=True"),
        ("('causalq eid --data' may take it)", "(causalq.eid(data=...) may take it)"),
        ("choose -->, <-- or a--do, and --unknown", "choose -->, <-- or a--do, and --unknown"),
    ],
)
def test_flags_become_keywords(flags, keywords):
    assert in_keywords(flags) == keywords


def messages():
    """Each text of the source that Python may show, with X for what is filled in."""
    for path in (ROOT / "causalq").rglob("*.py"):
        if not re.search(r"/cli/|/web/|keywords|/terminal", path.as_posix()):
            tree = ast.parse(path.read_text(encoding="utf-8"))
            inner = [node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)]
            inner += [part for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for part in node.values]
            skipped = set(map(id, inner))
            for node in (each for each in ast.walk(tree) if id(each) not in skipped):
                if isinstance(node, ast.JoinedStr):
                    yield "".join(part.value if isinstance(part, ast.Constant) else "X" for part in node.values)
                elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                    yield node.value


def test_every_flag_of_every_message_becomes_a_real_keyword_and_takes_no_prose_for_its_value():
    functions = [each for name in causalq.__all__ if inspect.isfunction(each := getattr(causalq, name))]
    known = {name for function in functions for name in inspect.signature(function).parameters}
    examples = {"x", "y", "m", "id", "wave", "regression", "frequencies", "flexible", "aipw", "available", "impute"}
    examples |= {"overlap"}
    flagged = [text for text in messages() if re.search(r"(^|[ (])--[a-z]", text)]
    assert len(flagged) > 150
    for text in flagged:
        reworded = in_keywords(text, loads=True)
        assert not re.search(r"(^|[ (])--[a-z]", reworded), reworded
        assert set(re.findall(r"\b([a-z_]+)=", reworded)) - set(re.findall(r"\b([a-z_]+)=", text)) <= known, reworded
        assert set(re.findall(r"\w='([a-z]+)'", reworded)) <= examples, reworded


def test_an_error_names_keywords_in_python_and_flags_on_the_command_line(cli):
    with pytest.raises(causalq.InputError, match=r"adjust=\['A', 'B'\] names .* randomized=True says"):
        causalq.estimate(NHEFS, "qsmk", "death")
    ran = cli("estimate", "--data", NHEFS, "--treatment", "qsmk", "--outcome", "death", status=2)
    assert "--adjust A,B names" in ran.err


def test_the_keyword_that_a_note_advises_can_be_pasted():
    generator = np.random.default_rng(1)
    c = generator.normal(size=2000)
    x = (generator.random(2000) < 1 / (1 + np.exp(1 - c**2))).astype(int)
    data = {"c": c, "x": x, "y": x + 2 * c**2 + generator.normal(size=2000)}
    wrong = causalq.estimate(data, "x", "y", adjust="c", method="regression")
    (note,) = (each for each in wrong.notes if "reject the formula" in each)
    assert "--" not in str(wrong) and "method='doubly-robust'" in note
    formula = ast.literal_eval(re.search(r"regressions=('.*?')", note)[1])
    right = causalq.estimate(data, "x", "y", adjust="c", method="regression", regressions=formula)
    assert abs(wrong.mean_differences[0].value - 1) > 1 and abs(right.mean_differences[0].value - 1) < 0.2
