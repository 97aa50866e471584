import json
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from experiments.gpu import jobs, measuring, schedule

ROOT = Path(__file__).parents[2]
ABSENT = """babel chardet jinja2 platformdirs plotly psutil pyarrow pydantic python_calamine tomli_w
arch clarabel cvxpy daqp highspy mpmath skfolio"""
# In a module of its own, which a new process can import at once.
STAND_IN = """
import os, time

def prepare(job):
    if job == "compiles for ever":
        time.sleep(600)
    if job == "raises":
        raise MemoryError("The card is full.")
    return {"runs for ever": lambda: time.sleep(600), "dies": lambda: os._exit(9)}.get(job, lambda: {"status": "ok"})

class Job(str):
    series = property(str)
    name = property(lambda job: f"{job} {job.members}")

def job(behaviour, members=1):
    made = Job(behaviour)
    made.members = members
    return made
"""


@pytest.mark.slow
def test_the_command_checks_and_times_with_none_of_the_other_dependencies(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(f"import sys; sys.modules.update(dict.fromkeys({ABSENT.split()}))")
    settings = {"PYTHONPATH": str(tmp_path), "JAX_PLATFORMS": "cpu"}
    out = tmp_path / "gpu.json"
    # The other jobs would take longer to compile than all of these.
    command = [
        sys.executable,
        "-m",
        "experiments.gpu",
        "--out",
        out,
        "--only",
        "tails*",
        "fits*tails*",
        "frontiers*interior_point*",
    ]
    ran = subprocess.run(command, cwd=ROOT, env=os.environ | settings, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    report = json.loads(out.read_text(), parse_constant=pytest.fail)
    assert (report["machine"]["platform"], report["size"]) == ("cpu", "small")
    assert [(job["kind"], job.get("match"), job["status"]) for job in report["jobs"]] == [
        ("tails", None, "ok"),
        ("fits", "tails", "ok"),
        ("frontiers", None, "ok"),
    ]
    assert all(job["seconds"] > 0 and job["difference"] < 1e-8 for job in report["jobs"])


@pytest.fixture
def outcomes(tmp_path, monkeypatch):
    (tmp_path / "stand_in.py").write_text(STAND_IN)
    monkeypatch.syspath_prepend(tmp_path)
    import stand_in

    def run(*listed, budget, abreast):
        records = schedule.run([stand_in.job(*job) for job in listed], stand_in.prepare, budget, abreast)
        return [f"{record['status']}: {record.get('reason')}" for _, record in records]

    return run


def test_a_job_that_fails_or_overruns_costs_only_itself_and_its_larger_batches(outcomes, monkeypatch):
    monkeypatch.setattr(schedule, "TIMING", 0.01)
    listed = [("runs for ever", 10), ("raises",), ("dies",), ("runs for ever", 100), ("works",)]
    assert outcomes(*listed, budget=200, abreast=3) == [
        "stopped: out of time while running",
        "failed: MemoryError: The card is full.",
        "failed: its process ended with 9 while running",
        "skipped: a batch of 10 ran out of time",
        "ok: None",
    ]


def test_once_the_budget_is_spent_no_job_starts(outcomes):
    assert outcomes(("compiles for ever",), budget=1, abreast=1) == ["stopped: out of time while compiling"]
    assert outcomes(("works",), budget=0, abreast=1) == ["skipped: the budget was spent"]


def test_a_wrong_or_missing_number_is_seen():
    right = {"risk": np.array([2.0, -4.0]), "weights": np.zeros((2, 3))}
    off, missing = (right | {"risk": np.array([value, -4.0])} for value in (3.0, np.nan))
    assert [measuring.difference(found, right) for found in (right, off, missing)] == [0, 0.25, math.inf]
    assert measuring.difference(right, missing) == math.inf
    assert [measuring.count_failed(found) for found in (right, missing)] == [0, 1]


@pytest.mark.parametrize(
    ("function", "status"),
    [
        (lambda x: -x, "ok"),
        (lambda x: x + isinstance(x, float), "wrong"),  # A plain call is given a number, and the batch is not.
        (lambda x: x / (x - 1), "wrong"),  # The member that fails is not among those compared.
    ],
)
def test_a_batch_is_wrong_if_it_differs_from_plain_calls_or_any_member_fails(function, status):
    job = jobs.Job(lambda members: jobs.Work(function, np.arange(float(members)), 1e-8), 5, {})
    assert measuring.prepare(job)()["status"] == status


def test_the_full_size_has_every_batch_of_frontiers_for_each_solver():
    names = [job.name for job in jobs.full()]
    assert len(set(names)) == len(names) and "tails family=NIG members=1000000" in names
    for assets in (20, 100, 500):
        for solver in jobs.SOLVERS:
            assert all(f"frontiers assets={assets} solver={solver} members={10**power}" in names for power in range(5))
