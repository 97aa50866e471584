import hashlib
import inspect
import json
import shutil
import tomllib
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import riskjax as rj
from riskjax.app import batching, comparison
from riskjax.app.config import from_dict, read_config, to_toml
from riskjax.app.settings import Frontier

RETURNS = rj.read_returns("sample:stocks")["2018":"2021"]
BASE = {"version": 2, "command": "frontier", "files": ["data/returns.csv"], "model": "normal"}
FIT = "fit data/returns.csv --model normal"
STUDY = """version = 2
command = "frontier"
files = "data/returns.csv"
model = "normal"
level = [0.95, 0.99]
max_weight = [0.01, 0.02, 0.1, 0.3]

[[cases]]
name = "before"
end = 2019

[[cases]]
name = "<b>after"
start = "2020"
max_weight = 0.2
"""


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    RETURNS.to_csv("data/returns.csv")


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def digest():
    return hashlib.sha256(Path("data/returns.csv").read_bytes()).hexdigest()


def test_a_run_records_its_inputs_and_repeats_after_the_project_has_moved(riskjax):
    first = riskjax(f"{FIT} --out results/a --json").json
    config = tomllib.loads(Path("results/a/run.toml").read_text())
    assert config["files"] == ["../../data/returns.csv"]
    assert config["record"] == {
        "riskjax": rj.__version__,
        "jax": jax.__version__,
        "sha256": {"../../data/returns.csv": digest()},
    }
    Path("moved").mkdir()
    for name in ("data", "results"):
        shutil.move(name, "moved")
    again = riskjax("run moved/results/a/run.toml --json").json
    assert (again["families"], again["warnings"]) == (first["families"], first["warnings"])
    assert "run.toml" not in again["files"] and not list(Path("moved").rglob("superseded*"))


def test_the_paths_hold_through_a_linked_output_folder(riskjax):
    Path("far/away").mkdir(parents=True)
    Path("link").symlink_to("far/away")
    riskjax(f"{FIT} --out link/a")
    assert riskjax("run link/a/run.toml").status == riskjax("run far/away/a/run.toml").status == 0


@pytest.mark.parametrize("line", ["run out/run.toml", f"{FIT} --out out"])
def test_a_changed_input_is_named_and_the_old_results_are_kept(riskjax, line):
    riskjax(f"{FIT} --out out")
    config = Path("out/run.toml")
    config.write_text(f"# mine\n{config.read_text()}half_life = 500  # added\n")
    for number in (1, 2):
        old, old_digest = files_in("out"), digest()
        RETURNS[: -100 * number].to_csv("data/returns.csv")
        assert "returns.csv has changed" in riskjax("run out/run.toml --out elsewhere").err
        assert files_in("out") == old
        found = riskjax(line, "--json").json
        assert (
            "data/returns.csv has changed" in found["warnings"][0] and f"superseded-{number}" in found["warnings"][-1]
        )
        assert files_in(f"out/superseded-{number}") == old and files_in("out")["fit.csv"] != old["fit.csv"]
        assert digest() in config.read_text() and old_digest not in config.read_text()
        assert "has changed" not in riskjax(line).err
    assert ("# mine" in config.read_text()) == ("# added" in config.read_text()) == line.startswith("run")
    RETURNS.to_csv("data/returns.csv")
    assert "has changed" not in (ran := riskjax("run out/superseded-1/run.toml --json")).err
    assert ran.json["observations"] == len(RETURNS)


def test_a_run_that_fails_on_a_changed_input_leaves_the_folder_alone(riskjax):
    riskjax(f"{FIT} --out out")
    old = files_in("out")
    RETURNS[:3].to_csv("data/returns.csv")
    riskjax("run out/run.toml").refused("has changed")
    assert files_in("out") == old and not Path("out/superseded-1").exists()


def test_other_versions_are_noted(riskjax):
    riskjax(f"{FIT} --out out")
    Path("out/run.toml").write_text(Path("out/run.toml").read_text().replace(jax.__version__, "0.1.1"))
    assert "jax 0.1.1, and is repeated with" in riskjax("run out/run.toml").out


def test_named_cases_are_crossed_with_the_lists_ranked_and_drawn_in_panels(riskjax):
    Path("study.toml").write_text(STUDY)
    found = riskjax("run study.toml --json").json
    sweep, summary = (pd.read_csv(f"results/study/{name}.csv") for name in ("sweep", "summary"))
    assert list(sweep)[:4] == ["case", "level", "max_weight", "point"] and len(summary) == 10
    for level, ranked in summary.dropna(subset="rank").groupby("level"):
        assert ranked["rank"].tolist() == [1, 2, 3] and ranked["best_ratio"].is_monotonic_decreasing
        for row in ranked.itertuples():
            returns = RETURNS[:"2019"] if row.case == "before" else RETURNS["2020":]
            model = rj.fit(returns, "normal", shrinkage="auto").model
            front = rj.frontier(model, rj.CVaR(level), constraints=rj.Constraints(upper=row.max_weight))
            expected = [float(np.min(front.risk)), np.max(np.asarray(front.mean) / np.asarray(front.risk))]
            assert [row.least_risk, row.best_ratio] == pytest.approx(expected, rel=1e-8)

    (failure,) = found["failures"]
    assert len(failure["cases"]) == summary["error"].count() == 4
    assert sum("failed" in warning for warning in found["warnings"]) == 1
    report = Path("results/study/report.html").read_text("utf-8")
    assert report.count('class="figure"') == 4 and "Level 99%, 2020-01-02 to 2021-12-31" in report
    assert "Failures, by cause" in report and "<b>after" not in report

    strict = riskjax("run results/study/run.toml --strict --json")
    assert strict.status == 2 and "4 of the 10 cases failed" in strict.err
    assert (json.loads(strict.out)["rows"], json.loads(strict.out)["resumed"]) == (found["rows"], 6)


def test_a_warning_names_its_cases_once_unless_all_gave_it():
    keys = [{"level": level} for level in (0.9, 0.95, 0.99)]
    told = [["Stale prices."], ["Stale prices.", "It is 2% low."], ["Stale prices.", "It is 3.5% low."]]
    assert list(comparison.warnings(keys, [{"warnings": each} for each in told])) == [
        "Stale prices.",
        "With level = 0.95: It is 2% low. Likewise with (level = 0.99).",
    ]


def test_cash_does_not_raise_the_best_ratio():
    invested = np.array([0, 0.01, 1])
    case = Frontier(files=["a"], cash_rate=1e-4)
    row = comparison._best(case, 1e-4 + invested * 5e-4, invested * 0.02 - 1e-4, case.cash_rate)
    assert (row["least_risk"], row["best_ratio"]) == pytest.approx((-1e-4, 5e-4 / 0.02))


def test_cases_survive_being_written(tmp_path):
    cases = [
        {"name": 2019, "files": ("a.csv", Path("b.csv")), "groups": {"x": {"assets": ["KO"], "max": 0.1}}},
        {"assets": ["KO", "PEP"], "level": 0.9, "gross": np.array([1.0, 1.5]), "previous": pd.Series({"KO": 1.0})},
    ]
    run = from_dict(BASE | {"level": [0.95, 0.99], "cases": cases, "strict": True, "out": "."})
    assert (run.names, run.swept) == (("2019", "2019", "case 2", "case 2"), ("gross", "level"))
    Path("run.toml").write_text(to_toml(run, Path()))
    assert read_config(Path("run.toml"))._replace(config=None) == run


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"cases": {"name": "a"}}, r"\[\[cases\]\]"),
        ({"cases": [{"name": "a"}, {"name": "a"}]}, "Two cases are named 'a'"),
        ({"cases": [{"name": "a", "out": "b"}]}, "whole run's"),
        ({"cases": [{"name": "a", "ned": "2019"}]}, "In the case 'a': .*Did you mean end"),
        ({"cases": [{"name": "a", "level": []}, {}]}, "0 cases"),
        ({"case": [{"name": "a"}]}, "Did you mean cases"),
        ({"record": {"sha256": 3}}, "record"),
        ({"strict": "yes"}, "true or false"),
        ({"start": "2021", "end": "2019"}, "2021.* is after .*2019"),
        ({"resample": 5, "target": 1e-4}, "plain frontiers"),
        ({"resample": 5, "max_holdings": 3}, "max_holdings"),
    ],
)
def test_a_mistake_in_a_study_is_named(more, words):
    with pytest.raises(rj.InputError, match=words):
        rj.run(BASE | more)


@pytest.mark.filterwarnings("ignore:The model's CVaR")
def test_python_gets_the_tables_and_the_warnings_and_a_dict_writes_nothing():
    config = BASE | {"max_weight": (0.01, 0.2)}
    with pytest.warns(rj.RiskjaxWarning, match="max_weight = 0.01 failed"):
        tables = rj.run(config)
    assert list(tables) == ["sweep", "sweep_weights", "summary"] and [path.name for path in Path().iterdir()] == [
        "data"
    ]
    with pytest.warns(rj.RiskjaxWarning), pytest.raises(rj.RiskjaxError, match="strict"):
        rj.run(config, Path("out"), strict=True)
    pd.testing.assert_frame_equal(pd.read_csv("out/summary.csv"), tables["summary"])
    assert rj.run(BASE | {"command": "fit", "device": "cpu"})["fit"]["family"].tolist() == ["normal"]


@pytest.mark.parametrize(
    ("line", "optimiser"),
    [
        ("frontier", "frontier"),
        ("frontier --skewness", "skewness_frontier"),
        ("frontier --objective risk_parity", "risk_parity"),
        ("frontier --max-risk 0.03", "max_return"),
        ("backtest --method two_point", "min_risk"),
    ],
)
def test_the_solver_that_is_named_reaches_the_optimiser(riskjax, monkeypatch, line, optimiser):
    signature = inspect.signature(getattr(rj, optimiser))

    def refuse(*given, **named):
        raise rj.InputError(f"It was {signature.bind(*given, **named).arguments['solver']}.")

    monkeypatch.setattr(rj, optimiser, refuse)
    riskjax(f"{line} data/returns.csv --model normal --solver interior_point").refused("It was interior_point")
    riskjax(f"{line} data/returns.csv --solver simplex").refused("--solver", "active_set")


def test_resampling_gives_what_python_gives_and_claims_no_certificate(riskjax):
    ran = riskjax("frontier data/returns.csv --model normal --resample 6 --seed 2 --cross-validate --out out --json")
    expected = rj.resampled_frontier(RETURNS, rj.CVaR(0.95), 6, 2, "normal", shrinkage="auto")
    np.testing.assert_allclose([ran.json["weights"], ran.json["high"]], [expected.weights, expected.high], atol=1e-9)
    assert set(ran.json["gap"]) == {None} and "Certified" not in ran.err and None not in ran.json["held_out_risk"]
    bands = pd.read_csv("out/bands.csv", index_col=["point", "asset"])
    np.testing.assert_allclose(bands.loc[(50, "AMD")], expected.bands().loc[(49, "AMD")], atol=1e-9)


@pytest.mark.filterwarnings("ignore::riskjax.RiskjaxWarning")
def test_cases_of_one_shape_are_one_batch_with_the_same_rows_and_errors(monkeypatch):
    cases = [
        {"name": "all"},
        {"name": "unreachable", "target": 0.5, "level": 0.95},
        {"name": "absent", "files": "no.csv"},
    ]
    config = BASE | {"target": [1e-4, 2e-4], "level": [0.9, 0.95], "max_weight": [0.01, 0.1, 0.2], "cases": cases}
    alone, batches, map_devices = rj.run(config), [], rj.map_devices
    monkeypatch.setattr(batching, "LEAST_WORK_ON_CPU", 0)
    monkeypatch.setattr(batching, "usable_cores", lambda: 2)
    monkeypatch.setattr(
        rj, "map_devices", lambda *given, **named: batches.append(map_devices(*given, **named)) or batches[-1]
    )
    together = rj.run(config)
    assert [batch.ok.tolist() for batch in batches] == [[True] * 8 + [False] * 8]
    for name, table in alone.items():
        pd.testing.assert_frame_equal(together[name], table, rtol=1e-8, atol=1e-9)
