import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import riskjax as rj
from riskjax.data.reading import SAMPLES

CONFIGS = Path(__file__).parents[2] / "configs"
PRICES = pd.read_csv(SAMPLES["sample:stocks"], index_col=0)
RETURNS = PRICES.pct_change().dropna()
RISK = "risk sample:stocks --model normal --weights book.csv --json"
BOOK = {"AAPL": 6e6, "MSFT": -5e6, "KO": 2e6, "PEP": -2.9e6}


def write(book, name="book.csv", heading="value"):
    Path(name).write_text(f"asset,{heading}\n" + "".join(f"{asset},{amount}\n" for asset, amount in book.items()))


def normal_var(book):
    gains = RETURNS[list(book)] @ pd.Series(book)
    return -stats.norm.ppf(0.01, gains.mean(), gains.std(ddof=0))


@pytest.mark.parametrize(
    ("short", "more", "kind", "base"),
    [
        (-2e6, "", "net", 4e6),
        (-4e6, "", "net", 2e6),
        (-4.1e6, "", "gross", 10.1e6),
        (-6e6, "", "gross", 12e6),
        (-20e6, "", "gross", 26e6),
        (-6e6, "--nav 2.5m", "nav", 2.5e6),
    ],
)
def test_amounts_are_the_same_whatever_the_base(riskjax, short, more, kind, base):
    write(book := {"AAPL": 6e6, "MSFT": short})
    found = riskjax(f"{RISK} {more}").json
    assert (found["base_kind"], found["base"]) == (kind, base)
    assert found["var_amount"] == pytest.approx(normal_var(book)) == found["var"] * base
    assert sum(found["contribution_amounts"]) == pytest.approx(found["cvar_amount"])
    assert any("percentages are of the gross" in warning for warning in found["warnings"]) == (kind == "gross")


def test_weights_have_amounts_only_beside_a_nav(riskjax):
    write({"AAPL": "60%", "MSFT": "-60%"}, heading="weight")
    assert "var_amount" not in riskjax(RISK).json
    found = riskjax(RISK, "--nav", "1,000,000").json
    assert found["var_amount"] == pytest.approx(normal_var({"AAPL": 6e5, "MSFT": -6e5}))


def test_a_shock_to_an_asset_that_is_not_held_moves_the_book_by_its_regression(riskjax):
    write(book := {"AAPL": 6e6, "MSFT": -5e6})
    (found,) = riskjax(RISK, "--shock", "xom=-10%", "--shock", "KO=-0.05").json["stress"]
    gains, known = RETURNS[list(book)] @ pd.Series(book), np.column_stack([np.ones(2011), RETURNS[["XOM", "KO"]]])
    slopes = np.linalg.lstsq(known, gains)[0]
    assert found["loss_amount"] == pytest.approx(-slopes @ [1, -0.1, -0.05])
    assert found["var_amount"] - found["loss_amount"] == pytest.approx(2.326348 * np.std(gains - known @ slopes))


def test_an_episode_is_replayed_from_close_to_close_outside_the_dates_fitted(riskjax):
    write(BOOK)
    found = riskjax(RISK, "--start", "2021", "--replay", "2020-02-19:2020-03-23,2018-12,2020-03-16").json
    ends = [("2020-02-19", "2020-03-23"), ("2018-11-30", "2018-12-31"), ("2020-03-13", "2020-03-16")]
    losses = [(1 - PRICES.loc[last] / PRICES.loc[first])[list(BOOK)] @ pd.Series(BOOK) for first, last in ends]
    assert [row["loss_amount"] for row in found["stress"]] == pytest.approx(losses)
    gains = (RETURNS["2021-01-05":][list(BOOK)] @ pd.Series(BOOK)).nsmallest(10)
    assert {row["date"]: -row["loss_amount"] for row in found["worst_days"]} == pytest.approx(gains.to_dict())


@pytest.mark.parametrize(
    ("text", "change"),
    [
        ("asset,value\nXOM,1000000\nAAPL,-2000000", {"XOM": 1e6, "AAPL": 4e6}),
        ("asset,trade\nXOM,1000000\nAAPL,-2000000", {"XOM": 1e6, "AAPL": 4e6}),
        ("Symbol;Side;Qty\nXOM;Sell;1000", {"XOM": -106_627}),
        ("asset,change\nXOM,10%", {"XOM": 1e6}),
        ("asset,before,trade,after,value,weight\nXOM,500,1000,1500,159940.5,1", {"XOM": 106_627}),
    ],
)
def test_a_trade_gives_the_risk_of_the_book_after_it(riskjax, text, change):
    write(book := {"AAPL": 6e6, "MSFT": -5e6, "KO": 1e6})
    Path("trade.csv").write_text(text)
    found = [row["var_amount"] for row in riskjax(RISK, "--nav", "10m", "--trade", "trade.csv").json["trade_risk"]]
    before, after = normal_var(book), normal_var(book | change)
    assert found == pytest.approx([before, after, after - before])


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("--shock SPY=-20%", "no asset 'SPY'"),
        ("--shock KO", "such as SPY=-20%"),
        ("--shock KO=-5% --model scenarios --smoothing 0", "--smoothing 0.3"),
        ("--replay 2008:2009", "from 2015-01-05"),
        ("--replay 2020-03:2020-02", "in that order"),
        ("--replay covid", "dates such as"),
        ("--nav 0", "greater than 0"),
    ],
)
def test_a_test_that_cannot_be_made_is_refused_with_its_cure(riskjax, more, words):
    write(BOOK)
    riskjax(f"{RISK} {more}").refused(words)


def test_what_needs_a_book_or_its_size_or_its_history_is_refused_without(riskjax):
    riskjax("risk sample:stocks --nav 1m").refused("--nav is for a book")
    write({"AAPL": 0.5, "KO": 0.5}, heading="weight")
    write({"KO": 1e5}, "trade.csv")
    riskjax(RISK, "--trade", "trade.csv").refused("--nav")
    PRICES.assign(KO=PRICES["KO"]["2020-03-10":]).to_csv("young.csv")
    riskjax("risk young.csv --model normal --weights book.csv --replay 2020").refused("KO do not cover it")


def test_the_example_reports_a_book_by_sector_and_records_its_inputs(riskjax):
    found = riskjax("run", CONFIGS / "book.toml", "--out", "out", "--json").json
    assert (found["gross_amount"], found["net_amount"]) == pytest.approx((108e6, 1.8e6))
    parts = pd.Series(found["contribution_amounts"], found["assets"])
    sectors = parts.groupby(pd.read_csv(CONFIGS / "sectors.csv", index_col=0)["sector"]).sum()
    assert pd.read_csv("out/sectors.csv", index_col=0)["contribution_amount"].to_dict() == pytest.approx(dict(sectors))
    assert "The worst days" in Path("out/report.html").read_text("utf-8")
    config = tomllib.loads(Path("out/run.toml").read_text())
    assert {config[key] for key in ("weights", "sectors", "trade")} <= set(config["record"]["sha256"])
    again = riskjax("run out/run.toml --out again --json").json
    assert (again["stress"], again["trade_risk"]) == (found["stress"], found["trade_risk"])


def test_scenarios_take_a_shock_as_python_gives_it(riskjax):
    write(BOOK)
    found = riskjax(RISK, "--model", "scenarios", "--shock", "KO=-3%").json
    law = rj.stress(rj.fit(RETURNS[list(BOOK)], "scenarios").model, BOOK, {"KO": -0.03})
    assert found["stress"][0]["cvar_amount"] == pytest.approx(rj.CVaR(0.99)(law))


@pytest.mark.slow
def test_a_horizon_is_summed_unless_asked_and_then_loses_no_more_than_is_held(riskjax):
    line = "risk sample:stocks --assets RRC --model normal --horizon 252 --json"
    summed, compounded = riskjax(line).json, riskjax(line, "--compound").json
    assert "--compound" in summed["notes"][-1] and "compounded from blocks" in compounded["notes"][-1]
    assert compounded["cvar"] < 1 < summed["cvar"]
    assert compounded["annual_mean"] == pytest.approx((1 + RETURNS["RRC"].mean()) ** 252 - 1)
    runs = PRICES["RRC"].pct_change(252).dropna().to_numpy()
    assert compounded["historical_risk"] == pytest.approx(rj.CVaR(0.99)(rj.Empirical(runs)))


def test_a_table_of_amounts_is_a_book_and_its_shocks_can_be_swept():
    book, shocks = {"AAPL": 5e6, "KO": -5e6}, [{"XOM": "-10%"}, {"XOM": "-20%"}]
    config = {"version": 2, "command": "risk", "files": "sample:stocks", "model": "normal"}
    with pytest.warns(match="under a fifth of the gross"):
        tables = rj.run(config | {"weights": book, "shock": shocks})
    assert tables["sweep"]["var_amount"][0] == pytest.approx(normal_var(book))
    line = np.polyfit(RETURNS["XOM"], RETURNS[list(book)] @ pd.Series(book), 1)
    np.testing.assert_allclose(tables["sweep_stress"]["loss_amount"], -np.polyval(line, [-0.1, -0.2]))
