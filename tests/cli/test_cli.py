import csv
import io
import os
import pty
import signal
import subprocess
import sys

import pytest
from conftest import ROOT

import causalq
from causalq.cli.main import all_commands

AWKWARD = """\
variables:
  '=1+1': ['@a', '-1']
  "[red]y\\e[31m|*": ['a,b', '>=7.5']
edges:
  - "\\"=1+1\\" -> \\"[red]y\\e[31m|*\\""
q:
  "\\"[red]y\\e[31m|*\\" | \\"=1+1\\"": [0.25, 0.5]
"""
AWKWARD_QUERY = ("--do", '"=1+1"', "--target", '"[red]y\x1b[31m|*"')


def test_the_effect_of_section_5_5(cli):
    lines = dict(line.strip().split(": ") for line in (ROOT / "models/ladder.yaml").read_text().splitlines()[-9:])
    x4, x5 = ([float(word) for word in lines[key].strip("[]").split(",")] for key in ("x4 | x3", "x5 | x4"))
    answer = cli("eid", "models/ladder.yaml", "--do", "x3", "--target", "x5", "--format", "json").json
    expected = [p * x5[0] + (1 - p) * x5[1] for p in x4]
    assert answer["q"] == [{"head": ["x5"], "tail": ["x3"], "values": pytest.approx(expected)}]
    assert (answer["order"], answer["width"], answer["width_is_bound"]) == (["x4"], 1, False)
    assert answer["table"][2] == {
        "do": {"x3": "1"},
        "given": {},
        "target": {"x5": "0"},
        "p": pytest.approx(expected[1]),
    }


def test_the_wisconsin_effect(cli):
    out = cli("eid", "models/wisconsin.yaml", "--do", "M", "--target", "Y").out
    assert "P(Y=1 | do(M=0)) = 0.5797" in out and "P(Y=1 | do(M=1)) = 0.5267" in out


@pytest.mark.parametrize("command", ["eid", "check", "width"])
def test_a_hedge_goes_to_standard_output_with_status_3(cli, command):
    query = (command, "models/bow.yaml", "--do", "x", "--target", "y")
    assert "not identifiable" in cli(*query, status=3).out
    hedge = {"inner": ["y"], "outer": ["x", "y"], "roots": ["y"], "do": ["x"], "target": ["y"]}
    assert cli(*query, "--format", "json", status=3).json["hedge"] == hedge


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--target cancre", "did you mean 'cancer'"),
        ("--target cancer --do smoking=yess", "did you mean 'yes'"),
        ("--target cancer --do cancer", "both 'target' and 'do'"),
        ("--target cancer --do tar=no --do tar=yes", "twice"),
        ("--target cancer --order tar", "leaves out smoking"),
        ("--target cancer --order tar,tar,smoking", "twice"),
        ("--target cancer --latent cancer", "hidden"),
        ("--target cancer --max-memory lots", "such as 500M"),
        ("--target cancer -o result.xyz", "extension"),
        ("--target cancer -o nowhere/result.yaml", "cannot be written"),
        ("--do smoking", "no outcome"),
    ],
)
def test_a_bad_query(cli, arguments, message):
    ran = cli("eid", "models/front_door.yaml", *arguments.split(), status=2)
    assert message in ran.err and not ran.out


def test_other_variables_in_an_order_are_skipped_with_a_note(cli):
    ran = cli("eid", "models/ladder.yaml", "--do", "x3", "--target", "x5", "--order", "x1,x4", "--format", "json")
    assert ran.json["order"] == ["x4"] and "x1" in ran.err


def test_a_failure_leaves_the_output_file_as_it_was(cli, write, tmp_path, monkeypatch):
    write("result.yaml", "precious")
    cli("eid", "models/bow.yaml", "--do", "x", "--target", "y", "-o", "result.yaml", status=3)

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    assert "No space" in cli("eid", "models/bow.yaml", "--target", "y", "-o", "result.yaml", status=2).err
    assert (tmp_path / "result.yaml").read_text() == "precious"
    assert sorted(os.listdir(tmp_path)) == ["models", "result.yaml"]


def test_names_stay_text(cli, write):
    query = ("eid", write("m.yaml", AWKWARD), *AWKWARD_QUERY)
    text = cli(*query).out
    assert "\x1b" not in text and "P([red]y\\x1b[31m|*=a,b | do(=1+1=@a))" in text
    table = list(csv.reader(io.StringIO(cli(*query, "--format", "csv").out)))
    assert table[:2] == [["'=1+1", "[red]y\x1b[31m|*", "p"], ["'@a", "a,b", "0.25"]] and table[3][0] == "-1"
    assert cli(*query, "--format", "markdown").out.startswith("| do(=1+1) | \\[red\\]y\\\\x1b\\[31m\\|\\* | P(")
    one = cli("eid", "m.yaml", "--do", '"=1+1"=@a', "--target", AWKWARD_QUERY[3] + "=>=7.5", "--format", "json")
    assert [row["p"] for row in one.json["table"]] == [0.75]


def test_an_impossible_condition_is_undefined_in_every_format(cli, write):
    write("m.yaml", "edges: [a -> b -> c]\nq: {a: 0.5, b | a: [1, 0.5], c | b: [0.2, 0.7]}")
    query = ("eid", "m.yaml", "--target", "c=0", "--given", "a=0,b=1", "--format")
    assert "= undefined" in cli(*query, "text").out and "undefined" in cli(*query, "markdown").out
    assert cli(*query, "json").json["table"][0]["p"] is None
    assert cli(*query, "csv").out == "a,b,c,p\n0,1,0,\n"


def test_long_output_is_cut_and_fits_80_columns(cli, write):
    names = [f"a_rather_long_name_{i}" for i in range(7)]
    write("g.yaml", f"edges: [{' <-> '.join(names)}, {' -> '.join(names)}]")
    write("m.yaml", cli("params", "g.yaml", "--template").out)
    query = ("eid", "m.yaml", "--target", ",".join(names))
    cut, whole = cli(*query).out, cli(*query, "--all").out
    assert "96 more rows; --all" in cut and whole.count("= 0.0078") >= 128
    for out in (cut, cli("params", "m.yaml").out, cli("width", "m.yaml", "--target", names[-1]).out):
        assert max(map(len, out.splitlines())) <= 80


def test_width_marks_the_costliest_step(cli):
    out = cli("width", "models/ladder.yaml", "--target", "x5", "--order", "x4,x3,x2,x1", "--exact").out
    assert "given" in out and "No order is narrower" in out and out.count(" *") >= 3


EXAMPLES = {path.name for path in (ROOT / "models").iterdir() if path.suffix in (".yaml", ".json")}


@pytest.mark.parametrize("path", sorted(EXAMPLES - {"nhefs.yaml", "cohort.yaml"}))  # their numeric variables have no q
def test_each_example_is_valid_and_so_is_its_template(cli, write, path):
    found = causalq.validate(causalq.load(f"models/{path}"))
    assert found.missing == found.unchecked == ()
    template = causalq.load(write("t.yaml", cli("params", f"models/{path}", "--template").out))
    joint = causalq.eid(template, list(template.variables)).p
    assert joint == pytest.approx(1 / joint.size)


def test_a_model_on_standard_input_and_the_version():
    command = [sys.executable, "-m", "causalq"]
    out = subprocess.check_output([*command, "eid", "-", "--target", "a=1"], input=b"variables: [a]\nq: {a: 0.25}")
    assert b"P(a=1) = 0.7500" in out
    assert subprocess.check_output([*command, "--version"], text=True) == f"causalq {causalq.__version__}\n"


@pytest.mark.parametrize("name", all_commands())
def test_help_has_an_example(cli, name):
    assert f"  causalq {name} " in cli(name, "--help").out.split("Example")[1]


def test_a_plain_query_imports_nothing_heavy():
    script = "import sys; from causalq.cli.main import run; run(sys.argv[1:]); print(*sys.modules, file=sys.stderr)"
    query = ["eid", ROOT / "models/ladder.yaml", "--do", "x3", "--target", "x5", "--format", "json"]
    modules = subprocess.run([sys.executable, "-c", script, *query], capture_output=True, text=True).stderr.split()
    assert "numpy" in modules and not {"rich", "scipy", "polars", "pygraphviz", "numpy.ma"} & set(modules)
    assert "causalq.cli.eid" in modules and "causalq.cli.commands" not in modules


def test_the_help_lists_every_command_and_a_wrong_name_is_refused(cli):
    listed = [line.split()[0] for line in cli("--help").out.split("Commands:\n")[1].splitlines() if line[2] != " "]
    expected = "report eid check bounds iv mediate sensitivity fit constraints draw convert sample params width"
    assert listed == ["estimate", *expected.split()]
    assert "No such command 'bonds'" in cli("bonds", status=2).err


def in_terminal(script, until=None, **environment):
    """What a script shows in a terminal, and its status. It gets Ctrl-C once it has shown `until`."""
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": ""} | environment
    child = subprocess.Popen([sys.executable, "-c", script], stdout=theirs, stderr=theirs, env=environment, cwd=ROOT)
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as screen, pytest.raises((OSError, EOFError)):
        while piece := screen.read(4096):
            shown += piece
            if until and until in shown:
                child.send_signal(signal.SIGINT)
                until = None
        raise EOFError
    return shown, child.wait()


def test_colour_only_in_a_terminal_and_not_under_no_color():
    script = "from causalq.cli.main import run; run(['check', 'models/bow.yaml'])"
    assert b"\x1b[" in in_terminal(script)[0] and b"\x1b[" not in in_terminal(script, NO_COLOR="1")[0]


def test_long_work_shows_a_bar_and_ctrl_c_ends_it_cleanly():
    script = """
import sys, causalq.cli.main as main, causalq.cli.output as bar, causalq.engine.eid as engine
bar.DELAY = 0
def endless(*arguments):
    while True:
        engine.progress.report("Summing out variables", 0.5)
engine.contract = endless
sys.exit(main.run(["eid", "models/ladder.yaml", "--target", "x5"]))
"""
    shown, status = in_terminal(script, until=b"50%")
    assert status == 130 and shown.rstrip().endswith(b"interrupted") and b"Traceback" not in shown
    assert shown.count(b"\x1b[?25l") == shown.count(b"\x1b[?25h")  # the cursor is back
