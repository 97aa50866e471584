import json
from typing import NamedTuple

import pytest

from riskjax.app.cli import main


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def refused(self, *words):
        assert (self.status, self.out) == (2, "")
        assert all(word in self.err for word in words), self.err


@pytest.fixture
def riskjax(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, so that tests share compiled programs, and in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        status = main([*line.split(), *map(str, more)])
        return Ran(status, *capsys.readouterr())

    return run
