"""Under `joblib.parallel_config` a bootstrap runs on a Dask cluster, with the same numbers as on one core."""

import os
import sys
import threading
import types

import joblib
import numpy as np
import pytest
from measured import model_of

import causalq
from causalq.inference import jobs

pytestmark = pytest.mark.slow

REPLICATES = 10
BACK_DOOR = model_of(["age -> {x y}", "x -> y"], "age y")
MEDIATED = model_of(["age -> {x y}", "x -> m -> y", "x <-> y"], "age m y")
INSTRUMENTED = model_of(["age -> {z x y}", "z -> x -> y", "x <-> y"], "age y")
ANALYSES = {
    "regression": (causalq.eid, BACK_DOOR, {"method": "regression"}),
    "doubly robust": (causalq.eid, BACK_DOOR, {"method": "doubly-robust", "learner": "flexible"}),
    "chain": (causalq.eid, MEDIATED, {}),
    "iv": (causalq.iv, INSTRUMENTED, {"method": "regression"}),
    "doubly robust iv": (causalq.iv, INSTRUMENTED, {}),
}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    from distributed import Client, LocalCluster

    # Even with no dashboard the scheduler serves HTTP, so that is held to a free port on the loopback too.
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    folder = str(tmp_path_factory.mktemp("dask"))
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, local_directory=folder, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    age, z = rng.normal(size=400), rng.integers(2, size=400)
    x = (rng.logistic(size=400) < age + 3 * z - 1.5) * 1
    m = x + rng.normal(size=400)
    return {"age": age, "z": z, "x": x, "m": m, "y": m + age + rng.normal(size=400)}


@pytest.fixture
def processes(monkeypatch):
    """Collects the id of the process that ran each job."""
    seen, run_all = [], jobs.run_all

    def signed(job, count, activity):
        results, ids = zip(*run_all(lambda number: (job(number), os.getpid()), count, activity), strict=True)
        seen.extend(ids)
        return list(results)

    monkeypatch.setattr("causalq.inference.bootstrap.run_all", signed)
    return seen


def numbers(result):
    estimate = result.mean_differences[0] if isinstance(result, causalq.Effect) else result.effects[0]
    return [estimate.value, estimate.se, estimate.low, estimate.high]


@pytest.mark.parametrize("name", ANALYSES)
def test_a_bootstrap_runs_on_the_workers_with_the_numbers_of_one_core(name, client, data, processes):
    analyse, model, options = ANALYSES[name]
    options = {"do": "x", "data": data, "bootstrap": REPLICATES, "seed": 1, **options}
    with joblib.parallel_config(n_jobs=1):
        alone = analyse(model, "y", **options)
    assert processes == [os.getpid()] * REPLICATES
    processes.clear()

    with joblib.parallel_config(backend="dask"):
        shared = analyse(model, "y", **options)
    workers = set(client.run(os.getpid).values())
    assert len(processes) == REPLICATES and os.getpid() not in workers
    assert set(processes[1:]) <= workers  # the first is run here, to time it
    assert numbers(shared) == pytest.approx(numbers(alone), rel=1e-9)


def test_jobs_come_back_in_order_and_so_do_their_failures(client):
    with joblib.parallel_config(backend="dask"):
        assert jobs.run_all(lambda number: number**2, 30, "") == [number**2 for number in range(30)]
        with pytest.raises(ZeroDivisionError):
            jobs.run_all(lambda number: 1 / (number - 3), 5, "")
        assert jobs.run_all(lambda number: number, 1, "") == [0]


def test_a_job_that_cannot_be_sent_is_run_here(client):
    lock = threading.Lock()
    with joblib.parallel_config(backend="dask"):
        assert jobs.run_all(lambda number: lock and os.getpid(), 5, "") == [os.getpid()] * 5


def test_a_module_that_the_workers_lack_is_reported(client, monkeypatch):
    module = types.ModuleType("only_in_this_process")
    exec("def job(number): return number", vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    with joblib.parallel_config(backend="dask"), pytest.raises(ModuleNotFoundError, match=module.__name__):
        jobs.run_all(module.job, 5, "")
