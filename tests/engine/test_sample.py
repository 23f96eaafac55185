import csv
import gzip
import io

import families
import numpy as np
import pytest
from oracle import random_world
from scipy import stats
from seeds import redraws, seeded

import causalq
from causalq.engine import sampling


@seeded(range(30), quick=1, tabulated=[0, 2**16], intervene=[False, True, True], numbers=["cpt", *["q"] * 4])
def test_rows_follow_the_true_distribution(seed, tabulated, intervene, numbers, monkeypatch):
    monkeypatch.setattr(sampling, "_TABULATED", tabulated)
    for draw in redraws(seed):
        world, _ = random_world(draw, zeros=0.3, nodes=(3, 6))
        nodes = world.graph.nodes
        do = [nodes[1]] if intervene else []
        if world.graph.identifiable(set(nodes) - set(do), do):
            break
    rest = [v for v in nodes if v not in do]
    model = causalq.Model(**world.sections(numbers))
    rows = causalq.sample(model, 20_000, seed=seed, do=dict.fromkeys(do, 1))
    assert set(rows) == set(nodes) and all(set(rows[v]) == {"1"} for v in do)
    truth = world.effect(rest, do)[(1,) * len(do)]
    seen = np.zeros(truth.shape)
    np.add.at(seen, tuple(rows[v].astype(int) for v in rest), 1)
    low, high = stats.binom.interval(1 - 1e-6, 20_000, truth.clip(0, 1))
    assert np.all((low <= seen) & (seen <= high))


def test_a_district_too_large_for_a_table():
    family = families.ribbon(40, np.random.default_rng(0))
    rows = causalq.sample(causalq.Model(**family.sections()), 8000, seed=1, do={"t": 1})
    assert np.mean(rows["z40"] == "0") == pytest.approx(family.truth[1, 0], abs=0.025)
    assert np.mean((rows["a20"] == "0") & (rows["a21"] == "0")) == pytest.approx(family.q["a20, a21"], abs=0.02)


def test_the_command_writes_the_same_seeded_rows_in_each_form(cli, tmp_path):
    command = ("sample", "models/dose.yaml", "-n", 50, "--seed", 3)
    columns = causalq.sample(causalq.load("models/dose.yaml"), 50, seed=3)
    expected = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    assert list(csv.reader(io.StringIO(cli(*command).out))) == expected
    assert cli(*command, "--format", "json").json == {"columns": expected[0], "rows": expected[1:]}
    cli(*command, "-o", "rows.tsv.gz")
    assert [
        line.split("\t") for line in gzip.decompress((tmp_path / "rows.tsv.gz").read_bytes()).decode().splitlines()
    ] == expected
    assert cli(*command[:-1], 4).out != cli(*command).out


def test_what_cannot_be_sampled(cli):
    assert "not identifiable" in cli("sample", "models/bow.yaml", "-n", 5, "--do", "x=1", status=3).out
    assert "needs one value" in cli("sample", "models/bow.yaml", "-n", 5, "--do", "y", status=2).err
    assert "number of rows" in cli("sample", "models/bow.yaml", "-n", 0, status=2).err


def test_guarded_states_come_back_as_they_were(cli, write):
    write("m.yaml", "variables: {'@v': ['=1+1', 'a,b', NA]}\nq: {'@v': [0.5, 0.25]}")
    text = cli("sample", "m.yaml", "-n", 400, "--seed", 1).out
    assert set(text.splitlines()) == {"'@v", "'=1+1", '"a,b"', "NA"}
    assert causalq.fit(causalq.load("m.yaml"), write("d.csv", text)).n == 400
