"""What a shell can do to a command: repeat a flag, close or fill a stream, limit the memory, or be a terminal."""

import bz2
import gzip
import lzma
import os
import subprocess
import sys

import click
import pytest
from conftest import ROOT

from causalq.cli.main import all_commands

SINGLE = [
    (name, max(option.opts, key=len))
    for name, command in all_commands().items()
    for option in command.params
    if isinstance(option, click.Option) and not option.multiple and not option.is_flag
]
EXACT = "eid models/wisconsin.yaml --do M --target Y"
WITH_A_NOTE = "eid models/nhefs.yaml --data models/nhefs.csv"


def test_every_flag_of_one_value_refuses_two(cli):
    assert len(SINGLE) > 100
    for name, flag in SINGLE:
        complaint = cli(name, "m.yaml", flag, "1", f"{flag}=2", status=2).err
        assert f"{flag} takes one value, and was given '1' and '2'" in complaint


def test_the_same_value_twice_is_one(cli):
    assert cli(*EXACT.split(), "--format", "json", "--format", "json").json["identifiable"]


@pytest.mark.parametrize("flag", ["--at", "--cuts"])
def test_a_second_list_for_one_variable_is_refused(cli, flag):
    assert "names 'age' twice" in cli(*WITH_A_NOTE.split(), flag, "age=30", flag, "age=50", status=2).err


@pytest.mark.parametrize(("ending", "module"), [("gz", gzip), ("bz2", bz2), ("XZ", lzma)])
def test_rows_are_packed_as_their_name_says(cli, ending, module):
    draw = ["sample", "models/front_door.yaml", "-n", 50, "--seed", 1, "-o"]
    cli(*draw, f"rows.tsv.{ending}")
    with module.open(f"rows.tsv.{ending}", "rt") as file:
        assert file.read() == cli(*draw, "-").out.replace(",", "\t")
    assert "cannot be written as .zst" in cli(*draw, "rows.csv.zst", status=2).err


def in_a_shell(before, command):
    line = f"{before} {sys.executable} -m causalq {command}"
    return subprocess.run(["bash", "-c", line], capture_output=True, text=True, cwd=ROOT, timeout=60)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full and ulimit -v")
@pytest.mark.parametrize(
    ("before", "command", "status", "said"),
    [
        ("", f"{EXACT} >&-", 2, "standard output is closed"),
        ("", f"{EXACT} >/dev/full", 2, "No space left"),
        ("", f"{WITH_A_NOTE} 2>/dev/full", 2, "1,566 units"),
        ("", f"{WITH_A_NOTE} 2>&-", 0, "1,566 units"),
        ("", "eid - <&-", 2, "the file is empty"),
        ("ulimit -v 70000;", EXACT, 4, "ulimit -v"),
        ("ulimit -v 250000;", WITH_A_NOTE, 4, "ulimit -v"),
        ("ulimit -v 900000;", WITH_A_NOTE, 0, "1,566 units"),
    ],
)
def test_a_failing_stream_or_a_low_limit_is_no_bug(before, command, status, said):
    done = in_a_shell(before, command)
    assert done.returncode == status and said in done.stdout + done.stderr
    assert "internal error" not in done.stderr and "Traceback" not in done.stderr


def test_a_terminal_that_is_named_as_a_file_gets_no_control_characters(cli, write):
    write("m.json", '{"variables": {"x": ["a\\u001b[2J", "b"], "y": null}, "cpt": {"x": [1, 0], "y": [1, 0]}}')
    ours, theirs = os.openpty()
    cli("sample", "m.json", "-n", 1, "-o", os.ttyname(theirs))
    shown = os.read(ours, 1000)
    os.close(ours)
    os.close(theirs)
    assert b"a\\x1b[2J,0" in shown and b"\x1b" not in shown
