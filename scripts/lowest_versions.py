"""Check that causalq gives the same output with the lowest versions that pyproject.toml allows as with those here.

    python scripts/lowest_versions.py

Run it where the `dev` extra is installed. It installs the lowest versions in a scratch environment.
"""

import difflib
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import pandas as pd
import polars as pl
import pyreadstat
from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).resolve().parents[1]

# One command to a line. They run in order, in a folder that holds models/ and the files of `write_inputs`.
COMMANDS = """
eid models/wisconsin.yaml --do M --target Y
eid models/front_door.yaml --do smoking --target cancer --format json
check models/napkin.yaml --do x --target y
check long_names.yaml
params long_names.yaml
width models/ladder.yaml --do x3 --target x5
convert models/figure2a.yaml -o m.yaml
convert m.yaml -o m.json
convert m.json -o m.bif
convert m.bif -o m.dot
convert m.dot -o m.dagitty
check m.dagitty --format json
sample models/front_door.yaml -n 500 --seed 1 -o rows.csv
fit models/front_door.yaml rows.csv -o fitted.yaml
fit models/wisconsin.yaml counts.parquet --count count --format json
fit models/wisconsin.yaml counts.xlsx --count count
fit models/wisconsin.yaml counts.dta --count count
fit models/wisconsin.yaml counts.sav --count count
fit models/wisconsin.yaml counts.xpt --count count
fit models/wisconsin.yaml parts --count count
eid graph.gml --do x --target y --data workspace.rda
eid graph.gml --do x --target y --data ordered.parquet
fit district.yaml district.csv
eid models/wisconsin.yaml --do M --target Y --data models/wisconsin.csv --count count
eid models/wisconsin.yaml --do M --target Y --data counts.parquet --count count --bootstrap 100 --seed 1
constraints models/wisconsin.yaml --data counts.xlsx --count count
bounds models/vitamin_a.yaml --data models/vitamin_a.csv --count children
mediate models/training.yaml --do course --through skill --target job
eid models/nhefs.yaml --data models/nhefs.csv --method doubly-robust
report models/nhefs.yaml --data models/nhefs.csv -o r.html
bounds models/bow.yaml --do x --target y --plot p.pdf
eid models/wisconsin.yaml --do M --target Y --plot p.png
eid --help
draw models/napkin.yaml --do x --target y -o g.svg
draw models/confounded.dagitty -o g.png
draw models/bow.yaml -o g.pdf
"""
TOLERANCE = 1e-6  # libraries add in different orders, and a fit stops only near its optimum
DECIMAL = re.compile(r"(-?\d+(?:\.\d+)?e[-+]?\d+|-?\d+\.\d+)")


def write_inputs(folder):
    shutil.copytree(ROOT / "models", folder / "models")
    counts = pl.read_csv(ROOT / "models/wisconsin.csv")
    counts.write_parquet(folder / "counts.parquet")
    counts.write_excel(folder / "counts.xlsx")
    pyreadstat.write_dta(counts, str(folder / "counts.dta"), variable_value_labels={"M": {0: "not", 1: "drafted"}})
    pyreadstat.write_sav(counts, str(folder / "counts.sav"), variable_value_labels={"M": {0: "not", 1: "drafted"}})
    pyreadstat.write_xport(counts, str(folder / "counts.xpt"))
    counts.write_parquet(folder / "parts", partition_by="X")
    shutil.copy(ROOT / "tests/data/saved/workspace.rda", folder)
    levels = pd.Categorical(["high", "low", "low"], ["low", "high"], ordered=True)
    pd.DataFrame({"x": levels, "y": [1, 0, 1]}).to_parquet(folder / "ordered.parquet")
    (folder / "graph.gml").write_text('graph [directed 1 node [id "x"] node [id "y"] edge [source "x" target "y"]]')
    too_long_for_a_line = "_".join(f"word{number}" for number in range(20))
    (folder / "long_names.yaml").write_text(f"edges: [{too_long_for_a_line} -> m -> y]")
    # A district this large is fitted with scipy.
    names = list("abcdefghij")
    (folder / "district.yaml").write_text(f"edges: [{' <-> '.join(names)}]")
    rows = [f"{cell:010b}" for cell in range(2**10) for _ in range(2 + cell % 3)]
    (folder / "district.csv").write_text("\n".join(map(",".join, [names, *rows])))


def requirements():
    """Those of other systems and of the extra `r` are included, so that they are at least installed."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [Requirement(line) for line in project["dependencies"] + project["optional-dependencies"]["r"]]


def lowest(requirement, offered):
    """A pin to the lowest version that is allowed and offered. A new Python has no wheels of old releases."""
    if not any(clause.operator in (">=", "~=", "==") for clause in requirement.specifier):
        sys.exit(f"{requirement.name} has no lower bound in pyproject.toml")
    return f"{requirement.name}=={min(requirement.specifier.filter(offered), key=Version)}"


def versions_with_wheels(name):
    command = [sys.executable, "-m", "pip", "index", "versions", "--only-binary=:all:", name]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return re.search(r"Available versions: (.*)", done.stdout)[1].split(", ")


def install_lowest(folder):
    """The Python of a new environment."""
    pins = [lowest(requirement, versions_with_wheels(requirement.name)) for requirement in requirements()]
    print("lowest versions:", *pins, flush=True)
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    python = folder / "bin/python"
    subprocess.run([python, "-m", "pip", "install", "--quiet", *pins], check=True)
    return python


def content(path):
    """What must not vary in a written file. A picture's coordinates vary with Graphviz."""
    if path.suffix in (".png", ".pdf"):
        return repr(path.read_bytes()[:4])
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".html":
        return re.sub(
            r"(?s)(<svg[^>]*aria-label=[^>]*>).*?</svg>", r"\1", re.sub(r'viewBox="[^"]*"|--natural: \d+', "", text)
        )
    if path.suffix == ".svg":
        return "\n".join(re.findall(r">([^<]*)</(?:text|title)>", text))
    return text


def output(python, command, folder):
    """All that a command prints and writes."""
    arguments = shlex.split(command)
    environment = os.environ | {"PYTHONPATH": str(ROOT), "CAUSALQ_DEBUG": "1"}
    done = subprocess.run(
        [python, "-m", "causalq", *arguments], cwd=folder, env=environment, capture_output=True, encoding="utf-8"
    )
    if done.returncode:
        sys.exit(f"causalq {command} ended with status {done.returncode} under {python}:\n{done.stderr}")
    parts = [done.stdout, done.stderr]
    if "-o" in arguments:
        parts.append(content(folder / arguments[arguments.index("-o") + 1]))
    return "\n".join(parts)


def agree(ours, theirs):
    """The same text, but for the last digits of its decimals."""
    if DECIMAL.sub("#", ours) != DECIMAL.sub("#", theirs):
        return False
    pairs = zip(DECIMAL.findall(ours), DECIMAL.findall(theirs), strict=True)
    return all(math.isclose(float(a), float(b), rel_tol=TOLERANCE, abs_tol=TOLERANCE) for a, b in pairs)


def main(scratch):
    old_python = install_lowest(scratch / "venv")
    write_inputs(scratch / "current")
    shutil.copytree(scratch / "current", scratch / "lowest")
    commands, differing = COMMANDS.strip().splitlines(), 0
    for command in commands:
        expected = output(sys.executable, command, scratch / "current")
        found = output(old_python, command, scratch / "lowest")
        if not agree(expected, found):
            differing += 1
            changes = difflib.unified_diff(expected.splitlines(), found.splitlines(), "current", "lowest", lineterm="")
            print(f"causalq {command}", *changes, sep="\n")
    if differing:
        sys.exit(f"{differing} of {len(commands)} commands differ on the lowest versions")
    print(f"{len(commands)} commands agree on the lowest versions")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
