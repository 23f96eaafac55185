# ruff: noqa: E402
import os

# There is a worker for each core, so more threads would only wait for one another. The libraries read these settings
# when they are first imported, and child processes inherit them.
for library in ("OPENBLAS_NUM", "OMP_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "POLARS_MAX"):
    os.environ.setdefault(f"{library}_THREADS", "1")

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from pages import opened

from causalq.cli.main import run
from causalq.results.keywords import keeping_flags

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def masked_is_not_close(monkeypatch):
    """numpy's `assert_allclose` passes over masked cells, so an undefined row would agree with any truth."""
    assert_allclose = np.testing.assert_allclose

    def unmasked(actual, desired, *arguments, **options):
        __tracebackhide__ = True
        assert not np.ma.is_masked(actual) and not np.ma.is_masked(desired), "some cells are masked"
        assert_allclose(actual, desired, *arguments, **options)

    monkeypatch.setattr(np.testing, "assert_allclose", unmasked)


@pytest.fixture
def flags():
    """Messages keep their flags, as on the command line. tests/api/test_keywords.py tests their wording for Python."""
    with keeping_flags():
        yield


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in a scratch folder that has the examples under models/."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CAUSALQ_DEBUG", "1")
    (tmp_path / "models").symlink_to(ROOT / "models")

    def call(*arguments, status=0):
        ran = Ran(run([str(argument) for argument in arguments]), *capsys.readouterr())
        assert ran.status == status, ran.err
        return ran

    return call


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def to_file(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return to_file


@pytest.fixture
def report(cli):
    """Runs `causalq report`, and gives the page."""

    def written(*arguments):
        cli("report", *arguments, "-o", "r.html")
        return opened()

    return written
