import json
from dataclasses import dataclass
from pathlib import Path

import pytest
from pages import opened

from causalq.cli.main import run

ROOT = Path(__file__).parents[1]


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
