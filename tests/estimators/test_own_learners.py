"""A user's own scikit-learn learner: what it is shown, and how it gets to the workers of a bootstrap."""

import gc
import os
import signal
import subprocess
import sys
import threading
import time

import joblib
import numpy as np
import psutil
import pytest
from conftest import ROOT
from measured import model_of
from sklearn.ensemble import StackingClassifier, StackingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import causalq
from causalq.estimators.nuisance import supplied
from causalq.inference import jobs

BACK_DOOR = model_of(["{age site} -> {x y}", "x -> y"], "age y")
MEDIATED = model_of(["{age site} -> {x y}", "x -> m -> y", "x <-> y"], "age m y")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    age, site = rng.normal(size=800), rng.integers(3, size=800)
    x = (rng.logistic(size=800) < age) * 1
    m = x + rng.normal(size=800)
    y = rng.poisson(np.exp(1 + 0.3 * age)) + 2 * x
    return {
        "age": age,
        "site": np.array(["east", "north", "west"])[site],
        "x": x,
        "m": m,
        "y": y,
        "w": rng.uniform(1, 2, 800),
    }


def difference(data, regressor, classifier=None, model=BACK_DOOR, **options):
    learner = regressor, LogisticRegression() if classifier is None else classifier
    return causalq.eid(model, "y", do="x", data=data, learner=learner, **options).mean_differences[0]


@pytest.mark.parametrize("model", [BACK_DOOR, MEDIATED], ids=["tables", "chain"])
def test_a_learner_is_shown_shuffled_rows_with_names_and_the_response_as_it_is(data, model):
    seen = []

    class Spy(LinearRegression):
        def fit(self, inputs, response):
            seen.append((inputs, response))
            return super().fit(inputs, response)

    difference(data, Spy(), model=model)
    inputs, response = seen[0]
    assert list(inputs.columns)[:4] == ["age", "site=east", "site=north", "site=west"]
    assert response.tolist() == [data["y"][data["age"] == age][0] for age in inputs.age]
    assert abs(np.corrcoef(inputs.x, np.arange(len(inputs)))[0, 1]) < 0.15


@pytest.mark.parametrize(
    ("regressor", "classifier"),
    [
        (PoissonRegressor(alpha=0), None),
        (make_pipeline(FunctionTransformer(lambda rows: rows[:, ::-1]), Ridge()), None),
        pytest.param(
            StackingRegressor([("a", Ridge())]),
            StackingClassifier([("a", LogisticRegression())]),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["of counts", "that needs an array", "a stack"],
)
@pytest.mark.parametrize("weights", [None, "w"])
def test_learners_of_each_kind(data, regressor, classifier, weights):
    found = difference(data, regressor, classifier, weights=weights)
    assert abs(found.value - 2) < 3 * found.se < 0.6


def test_without_pandas_the_frame_is_of_polars(data, monkeypatch):
    kinds = set()
    spy = make_pipeline(
        FunctionTransformer(lambda rows: kinds.add(type(rows).__module__[:6]) or np.asarray(rows)), Ridge()
    )
    monkeypatch.setattr(supplied, "find_spec", lambda name: None)
    difference(data, spy)
    assert kinds == {"polars"}


@pytest.mark.slow
def test_a_bootstrap_sends_any_learner_to_its_workers(data, monkeypatch):
    class Talker(Ridge):
        def fit(self, inputs, response, sample_weight=None):
            print("[fitting]")
            return super().fit(inputs, response, sample_weight)

    lock = threading.Lock()
    learners = [
        Talker(),
        *(make_pipeline(FunctionTransformer(f), Ridge()) for f in (lambda a: a, lambda a: lock and a)),
    ]
    monkeypatch.setattr(jobs, "ALONE_SECONDS", np.inf)
    alone = difference(data, Ridge(), bootstrap=12)
    monkeypatch.setattr(jobs, "ALONE_SECONDS", 0)
    monkeypatch.setattr(jobs, "cores", lambda: 2)
    for learner in learners:
        assert difference(data, learner, bootstrap=12).se == pytest.approx(alone.se)


@pytest.mark.slow
def test_jobs_run_elsewhere_in_order_and_their_failures_come_back(monkeypatch, tmp_path):
    monkeypatch.setattr(jobs, "ALONE_SECONDS", 0)
    monkeypatch.setattr(jobs, "cores", lambda: 2)
    with pytest.raises(causalq.LimitError, match="a worker process was stopped"):
        jobs.run_all(lambda number: number and os._exit(9), 4, "")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "joblib.py").write_text("raise SystemExit('a file of the current folder was run')")
    numbers, processes = zip(*jobs.run_all(lambda number: (number, os.getpid()), 9, ""), strict=True)
    assert numbers == tuple(range(9)) and os.getpid() not in processes[1:]
    with pytest.raises(ZeroDivisionError):
        jobs.run_all(lambda number: 1 / (number - 3), 5, "")


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_ctrl_c_while_the_workers_start_cancels_their_tasks_quietly(monkeypatch, recwarn):
    def start_and_interrupt(parallel, tasks):
        batches = start(parallel, tasks)
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.05)
        return batches

    start = joblib.Parallel.__call__
    monkeypatch.setattr(joblib.Parallel, "__call__", start_and_interrupt)
    monkeypatch.setattr(jobs, "ALONE_SECONDS", 0)
    monkeypatch.setattr(jobs, "cores", lambda: 2)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            jobs.run_all(lambda number: time.sleep(0.2 * bool(number)), 50, "")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    gc.collect()
    assert not [warning for warning in recwarn if "cancelled" in str(warning.message)]


@pytest.mark.slow
@pytest.mark.skipif(jobs.cores() < 2 or os.name != "posix", reason="it needs workers, and groups of processes")
@pytest.mark.parametrize(("name", "delay"), [("SIGINT", 0), ("SIGINT", 2), ("SIGKILL", 2)])
def test_no_worker_outlives_a_command_that_is_stopped(name, delay):
    """A terminal sends Ctrl-C to the whole group of processes. The pipes close only once all of them have ended."""
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); import causalq.__main__"
    ask = "eid models/nhefs.yaml --data models/nhefs.csv --bootstrap 500000"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", start, *ask.split()], cwd=ROOT, start_new_session=True, **pipes
    ) as run:
        while not any("popen_loky" in " ".join(child.cmdline()) for child in psutil.Process(run.pid).children()):
            assert run.poll() is None
            time.sleep(0.02)
        time.sleep(delay)
        (os.killpg if name == "SIGINT" else os.kill)(run.pid, getattr(signal, name))
        _, errors = run.communicate(timeout=60)
    assert run.returncode == (130 if name == "SIGINT" else -signal.SIGKILL), errors
    assert errors.strip() == "interrupted" or name == "SIGKILL"
