"""Time whole `causalq` processes, reading the file included, and show that cost follows size at a fixed width.

    python scripts/benchmark/budgets.py

A *start* is the time that Python needs to import numpy, yaml and click. Linux only. Prints a Markdown table.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import cases
import numpy as np
import polars as pl
import yaml
from cases import families

import causalq

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from oracle import Admg, World
from studies import STUDIES

# A child inherits its parent's peak memory, so a small process in between does the measuring.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stderr=subprocess.DEVNULL)
print(status, time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""
QUERIES = {
    "ladder, 5 nodes": (families.ladder, 5),
    "ladder, 10,000 nodes": (families.ladder, 10_000),
    "ladder, 100,000 nodes": (families.ladder, 100_000),
    "front doors, 3,001 nodes": (families.front_doors, 1000),
    "front doors, 30,001 nodes": (families.front_doors, 10_000),
    "ribbon, 201 nodes": (families.ribbon, 100),
    "grid, 16 x 16": (families.grid, 16),
    "grid, 20 x 20": (families.grid, 20),
    "that ribbon feeding that grid": (families.ribbon_into_grid, 100, 20),
    "fan of 20, in a forced bad order": (families.fan, 20),
    "grid, 45 x 45, refused": (families.grid, 45),
}
FITS = {
    "fit: ladder, 12 variables, 200,000 rows": (families.ladder, 12, 200_000),
    "fit: front doors, 151 variables, 300,000 rows": (families.front_doors, 50, 300_000),
    "fit: the same, 3,000,000 rows": (families.front_doors, 50, 3_000_000),
}
ROOT = Path(__file__).resolve().parents[2]
STUDY = "front door, numeric covariates, regression"
STUDY_ROWS = (1_000_000, 10_000_000)


def measured(*arguments, status=0):
    """The output, seconds and megabytes of the best of three runs."""
    runs = []
    for _ in range(3):
        command = [sys.executable, "-S", "-c", MEASURE, sys.executable, *map(str, arguments)]
        *output, figures = subprocess.check_output(command, text=True).splitlines()
        assert int(figures.split()[0]) == status, arguments
        runs.append((*map(float, figures.split()[1:]), "".join(output)))
    return min(runs)


def further_work(folder):
    """Blocks, bounds and the further questions: each one's name and command, with its files written."""
    rng, path, rows_file = np.random.default_rng(0), folder / "further.json", folder / "further.csv"
    strata = [f"s{i}" for i in range(10)]
    verma = ["a -> b -> c -> d", "a -> c", "b <-> d", f"{{{' '.join(strata)}}} -> {{b d}}"]
    causalq.save(causalq.Model(verma), path)
    pl.DataFrame({name: rng.integers(2, size=500_000) for name in [*strata, *"abcd"]}).write_csv(rows_file)
    yield "fit: Verma graph in 1,024 strata, 500,000 rows", ["fit", path, rows_file]
    yield "an effect from that, with errors", ["eid", path, "--data", rows_file, "--do", "c", "--target", "d"]

    trial = ROOT / "models/vitamin_a"
    yield "bounds: vitamin A, with limits", ["bounds", f"{trial}.yaml", "--data", f"{trial}.csv", "--count", "children"]
    for states in (100, 1000):
        world = World(Admg.parse("c z x y", "c>z c>x c>y z>x x>y x~y"), rng, {"c": states})
        causalq.save(causalq.Model(**world.q_sections()), path)
        yield f"bounds: an instrument in {states:,} strata", ["bounds", path, "--do", "x", "--target", "y=1"]

    causalq.save(causalq.Model(**families.front_doors(1000, rng).sections()), path)
    query, rules = [path, "--do", "x1", "--target", "y1000"], folder / "rules.json"
    rules.write_text(json.dumps({"never": {"x1": 0}, "by y0": {"x1 | y0": [[0.2, 0.8], [1, 0]]}}))
    yield "1,000 front doors: the plain effect", ["eid", *query]
    yield "among the treated", ["eid", *query, "--among", "x1=1"]
    yield "through a mediator", ["mediate", *query, "--through", "m1"]
    yield "two policies", ["eid", path, "--target", "y1000", "--policies", rules]

    for rows in (300_000, 3_000_000):
        start = np.datetime64("2020-01-01") + rng.integers(1000, size=rows).astype("timedelta64[D]")
        stop = start + rng.integers(700, size=rows).astype("timedelta64[D]")
        columns = {"start": start, "stop": stop, "x": rng.integers(2, size=rows)}
        columns |= {"age": rng.uniform(20, 80, rows).round(1), "sex": rng.choice(["F", "M"], rows)}
        pl.DataFrame(columns).write_csv(rows_file)
        flags = ["--define", "y = stop - start > 365", "--where", "age >= 40 and sex = 'F'", "--randomized"]
        arguments = ["estimate", "--data", rows_file, "--treatment", "x", "--outcome", "y", *flags]
        yield f"estimate with a filter and a definition, {rows:,} rows", arguments

    edges = [f"l{i} -> a{i} -> l{i + 1} <- l{i}" for i in range(200)]
    causalq.save(
        causalq.Model(edges, q={"l0": 0.5} | {f"l{i + 1} | l{i}, a{i}": rng.random(4) for i in range(200)}), path
    )
    rules.write_text(json.dumps({"when ill": {f"a{i} | l{i}": [[1, 0], [0, 1]] for i in range(200)}}))
    yield "a policy over 200 waves", ["eid", path, "--target", "l200", "--policies", rules]


def main():
    print("| work | width | seconds | starts | MB |\n| --- | ---: | ---: | ---: | ---: |")

    def row(name, width, seconds, megabytes):
        start = measured("-c", "import numpy, yaml, click")[0]  # each time, since the speed of a machine drifts
        print(f"| {name} | {width} | {seconds:.2f} | {seconds / start:.1f} | {megabytes:.0f} |", flush=True)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.yaml")
        for name, (make, *sizes) in QUERIES.items():
            family = make(*sizes, np.random.default_rng(0))
            path.write_text(yaml.dump(family.sections(), Dumper=yaml.CSafeDumper, sort_keys=False))
            query = [
                "--do",
                family.do,
                "--target",
                family.target,
                *(["--order", ",".join(family.order)] if family.order else []),
            ]
            *figures, output = measured(
                "-m", "causalq", "eid", path, *query, "--format", "json", status=4 * ("refused" in name)
            )
            answer = json.loads(output or "{}")
            if family.truth is not None:
                np.testing.assert_allclose(
                    [cell["p"] for cell in answer["table"]], family.truth.ravel(), atol=1e-9, rtol=0
                )
            row(name, f"{'≤ ' * answer['width_is_bound']}{answer['width']:.1f}" if answer else "", *figures)
        for name, (make, size, rows) in FITS.items():
            cases.fit_case(make(size, np.random.default_rng(0)), rows, Path(folder))
            files = [Path(folder, "graph.json"), Path(folder, "rows.csv")]
            row(name, "", *measured("-m", "causalq", "fit", *files, "--format", "json")[:2])
        for name, arguments in further_work(Path(folder)):
            row(name, "", *measured("-m", "causalq", *arguments, "--format", "json")[:2])
        study, rows_file = STUDIES[STUDY], Path(folder, "rows.csv")
        causalq.save(study.model, path)
        for rows in STUDY_ROWS:
            pl.DataFrame(study.sample(rows, np.random.default_rng(0))).write_csv(rows_file, float_precision=3)
            arguments = ["eid", path, "--data", rows_file, "--do", "x", "--target", "y", "--format", "json"]
            row(f"regression: numeric front door, {rows:,} rows", "", *measured("-m", "causalq", *arguments)[:2])


if __name__ == "__main__":
    main()
