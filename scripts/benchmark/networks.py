"""Diagnostic queries on published networks, beside pyAgrum: a treatment, its child, and every leaf observed.

    python scripts/benchmark/networks.py FOLDER [--peers FOLDER] [--only TEXT]

FOLDER has NAME.bif.gz from the bnlearn repository; pgmpy 0.1.26 ships them. pyAgrum gets the better of lazy propagation
and variable elimination, with the target named and 8 GB. Linux only. Prints a Markdown table.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from budgets import measured
from cases import plain_network
from run import peer_python

import causalq

NETWORKS = ["alarm", "hepar2", "win95pts", "pathfinder", "andes", "pigs", "water", "barley", "mildew", "diabetes"]
NETWORKS += ["munin", "munin1", "munin4", "link"]
REPEATS, CASES = 200, 50_000
MOST_SECONDS = 30

# It answers each evidence in turn, and prints the first answer and the seconds for each further one.
AGRUM = """
import json, resource, sys, time
import pyagrum as gum
resource.setrlimit(resource.RLIMIT_AS, (8 * 2**30,) * 2)
network, task = gum.loadBN(sys.argv[1]), json.load(open(sys.argv[2]))
(treatment,) = task["do"]
for parent in list(network.parents(treatment)):
    network.eraseArc(parent, network.idFromName(treatment))
network.cpt(treatment).fillWith(1).normalize()
inference = getattr(gum, sys.argv[3])(network)
inference.addTarget(task["target"])
first, *others = task["evidence"]
inference.setEvidence(first | task["do"])
answer, start = inference.posterior(task["target"]).tolist(), time.perf_counter()
for evidence in others:
    inference.updateEvidence(evidence)
    inference.posterior(task["target"])
print(json.dumps([answer, (time.perf_counter() - start) / max(len(others), 1)]))
"""


def diagnosis(model, count):
    """A query, and so many cases for it. They are drawn under the treatment, so they can occur."""
    arrows = [edge.split(" -> ") for edge in model.edges]
    parents = {parent for parent, _ in arrows}
    inner = [(parent, child) for parent, child in arrows if child in parents]
    treatment, target = inner[np.random.default_rng(0).integers(len(inner))]
    do = {treatment: str(causalq.sample(model, 1, seed=0, target=treatment)[treatment][0])}
    leaves = [name for name in model.variables if name not in parents]
    return target, do, pl.DataFrame(causalq.sample(model, count, seed=0, do=do, target=leaves)).select(leaves)


def by_agrum(python, path, target, do, cases, runs=1):
    """The answer, the seconds of the whole process, and those of each further case; None if it fails."""
    task, found = path.with_name("task.json"), []
    task.write_text(json.dumps({"target": target, "do": do, "evidence": cases.to_dicts()}))
    for engine in ("LazyPropagation", "VariableElimination"):
        for _ in range(runs):
            start = time.perf_counter()
            command = ["timeout", str(MOST_SECONDS), python, "-c", AGRUM, path, task, engine]
            done, seconds = subprocess.run(command, capture_output=True), time.perf_counter() - start
            if done.returncode:
                break
            answer, each = json.loads(done.stdout)
            found.append((seconds, each, answer))
            if seconds > 3:
                break
    return (found[0][2], min(run[0] for run in found), min(run[1] for run in found)) if found else None


def compare(name, path, python):
    model = causalq.load(path)
    target, do, cases = diagnosis(model, REPEATS)
    query = ["-m", "causalq", "eid", path, "--target", target, "--do", "{}={}".format(*next(iter(do.items())))]
    given = ",".join(map("{}={}".format, cases.columns, cases.row(0), strict=True))
    ours, as_text = (measured(*query, "--given", given, "--format", style)[0] for style in ("csv", "text"))
    answer = causalq.eid(model, target, do=do, given=cases.row(0, named=True)).p
    peer = by_agrum(python, path, target, do, cases[:1], runs=3)
    if peer is not None:
        np.testing.assert_allclose(answer, peer[0], atol=1e-6)
    cells = [name, f"{ours:.2f}", f"{as_text:.2f}", "fails" if peer is None else f"{peer[1]:.2f}"]

    if peer is not None and peer[1] < 0.5:
        start = time.perf_counter()
        for evidence in cases.to_dicts():
            causalq.eid(model, target, do=do, given=evidence)
        each = (time.perf_counter() - start) / REPEATS
        cells += [f"{1000 * each:.2f}", f"{1000 * by_agrum(python, path, target, do, cases)[2]:.2f}"]
    print(f"| {' | '.join(cells)} |", flush=True)
    if name == "hepar2":
        for count in (CASES, 10 * CASES):
            diagnosis(model, count)[2].write_csv(file := path.with_name("cases.csv"))
            many = [*query, "--given", ",".join(cases.columns), "--cases", file, "--format", "csv"]
            print("| hepar2, {:,} cases | {:.2f} s, {:.0f} MB |".format(count, *measured(*many)[:2]), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--peers", type=Path, default=Path(".venv-peers"), help="where pyAgrum's environment lives")
    parser.add_argument("--only", default="", help="run the networks whose name holds this text")
    options = parser.parse_args()
    python = peer_python(options.peers.resolve(), "pyAgrum")
    print(f"A start takes {measured('-c', 'import numpy, yaml, click')[0]:.2f} s.", file=sys.stderr)
    print(
        "| network | causalq, s | as text | pyAgrum, s | causalq again, ms | pyAgrum again, ms |\n" + "| --- " * 6 + "|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name in (name for name in NETWORKS if options.only in name):
            compare(name, plain_network(options.folder / f"{name}.bif.gz", Path(folder)), python)


if __name__ == "__main__":
    main()
