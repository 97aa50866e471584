"""Fits that keep the rows, the bootstrap, and histories of unequal length."""

import jax
import numpy as np
import pandas as pd
import pytest

import riskjax as rj
from experiments.market import simulate

TABLE = pd.DataFrame(simulate(4, 250), pd.bdate_range("2020", periods=250), list("ABCD"))
ROWS, KEY = TABLE.to_numpy(), jax.random.key(0)


def test_a_fit_keeps_the_weighted_mean_and_covariance_whatever_the_order_of_the_dates():
    fitted, weights = rj.fit(TABLE[::-1], "scenarios", half_life=100), 0.5 ** (np.arange(250)[::-1] / 100)
    assert fitted.model.names == tuple("ABCD")
    assert fitted.model.mean() == pytest.approx(np.average(ROWS, 0, weights))
    assert fitted.to_frame()["volatility"].to_numpy() ** 2 == pytest.approx(
        np.cov(ROWS.T, aweights=weights, ddof=0).diagonal()
    )


def test_the_chosen_smoothing_falls_with_the_rows_and_rises_with_the_assets():
    few, many, wide = (rj.fit(simulate(*shape), "scenarios").smoothing for shape in ((4, 250), (4, 50_000), (300, 250)))
    assert 0 < many < 0.01 < few < wide < 0.5


@pytest.mark.parametrize("smoothing", [0, 0.4])
def test_shrinkage_moves_the_means_as_a_mixtures_and_the_covariance_by_the_smoothing(smoothing):
    model = rj.fit(TABLE, "scenarios", shrinkage="auto", smoothing=smoothing).model
    mixture = rj.fit(TABLE, "nig", match="tails", shrinkage="auto").model
    blend = (1 - smoothing) * np.cov(ROWS.T, ddof=0) + smoothing * np.asarray(mixture.covariance())
    assert model.covariance() == pytest.approx(blend, rel=1e-8)
    assert model.mean() == pytest.approx(np.asarray(mixture.mean()), rel=1e-8 if smoothing else 0.05)
    assert np.ptp(model.mean()) < 0.9 * np.ptp(ROWS.mean(0))


def test_factors_give_the_normal_part_and_the_shrunk_means_of_a_normal_fit():
    model, normal = (rj.fit(TABLE, family, factors=1, shrinkage="auto").model for family in ("scenarios", "normal"))
    assert model.dispersion.to_frame().to_numpy() == pytest.approx(normal.sigma.to_frame().to_numpy())
    assert model.mean() == pytest.approx(np.asarray(normal.mean()))


@pytest.mark.parametrize("options", [{"smoothing": 0}, {"factors": 2}])
def test_a_wide_fit_makes_no_square_array(options):
    traced = jax.make_jaxpr(lambda rows: rj.fit(rows, "scenarios", shrinkage="auto", **options).model)(simulate(77, 30))
    assert "77,77" not in str(traced)


def test_a_filter_gives_the_rows_of_the_coming_volatility():
    filtered = rj.fit(TABLE, "normal", volatility="ewma").returns
    assert np.asarray(rj.fit(TABLE, "scenarios", volatility="ewma").model.returns) == pytest.approx(filtered)


def test_a_traced_fit_is_the_plain_one_and_a_failed_one_is_marked():
    def risk(rows):
        fitted = rj.fit(rows, "scenarios", shrinkage="auto", throw=False)
        return fitted.model.covariance(), fitted.status

    covariances, statuses = jax.jit(jax.vmap(risk))(np.stack([ROWS, ROWS * np.nan]))
    assert covariances[0] == pytest.approx(np.asarray(risk(ROWS)[0]), rel=1e-9)
    assert np.isnan(covariances[1]).all()
    assert [*statuses, risk(ROWS * np.nan)[1]] == [0, 7, 7]


def test_unsmoothed_forecasts_are_historical_simulation_and_agree_with_history():
    run = rj.forecast_risk(TABLE["A"], "scenarios", 0.95, 200, 50, None, smoothing=0)
    assert run.cvar.to_numpy() == pytest.approx(-np.sort(ROWS[:200, 0])[:10].mean())
    checked = rj.check_tails(rj.fit(TABLE, "scenarios", smoothing=0), levels=[0.95])
    assert checked["model"].to_numpy() == pytest.approx(checked["history"].to_numpy())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rj.fit(TABLE, "nig", smoothing=0.3), "is for the family"),
        (lambda: rj.fit(TABLE, "scenarios", smoothing=30), "below 1"),
        (lambda: rj.fit(TABLE, "scenarios", fixed={"mu": 0}), "no parameters"),
        (lambda: rj.fit(TABLE[:5], "scenarios", shrinkage="auto"), "With shrinkage=None"),
        (lambda: rj.fit(TABLE["A"], "scenarios").ks, "sample itself"),
        (lambda: rj.compare(TABLE, ["nig", "scenarios"]), "no likelihood"),
        (lambda: rj.fit(TABLE.shift(), "nig"), 'missing="estimate"'),
        (lambda: rj.fit(TABLE, missing="keep"), "dropna"),
        (lambda: rj.fit(TABLE.assign(B=TABLE["B"][-5:]), missing="estimate"), "too few returns of 'B'"),
        (lambda: rj.Scenarios.bootstrap(100 * TABLE, 5, 10, KEY), "fractions"),
        (lambda: rj.Scenarios.bootstrap(TABLE, 2.5, 10, KEY), "whole number"),
        (lambda: rj.Scenarios.bootstrap(TABLE, 5, 10**9, KEY), "limit"),
        (lambda: rj.Scenarios.bootstrap(TABLE, 5, 10, 0), "random key"),
    ],
)
def test_what_does_not_apply_is_refused(call, words):
    with pytest.raises(rj.InputError, match=words):
        call()


def test_the_bootstrap_compounds_consecutive_dates_and_blocks_of_one_are_independent():
    def drawn(block):
        model = rj.Scenarios.bootstrap(TABLE.sample(frac=1, random_state=0), 5, 20_000, KEY, block)
        assert model.names == tuple("ABCD")
        return np.asarray(model.returns)

    runs = np.prod([1 + np.roll(ROWS[:, 0], -day) for day in range(5)], axis=0) - 1
    unbroken = np.mean(abs(drawn(10)[:, :1] - runs).min(axis=1) < 1e-14)
    assert unbroken == pytest.approx((0.9 + 0.1 / 250) ** 4, abs=0.012)
    gross = 1 + drawn(1)
    assert gross.T @ gross / len(gross) == pytest.approx(((1 + ROWS).T @ (1 + ROWS) / 250) ** 5, abs=2e-3)


def test_a_young_asset_gets_stambaughs_moments_and_the_others_keep_theirs():
    rows = np.random.default_rng(0).normal(size=(4000, 3)) @ np.array([[1, 0.5, 0.8], [0, 1, 0.4], [0, 0, 0.3]]) / 100
    young = np.where((np.arange(4000) < 3000)[:, None] & [False, False, True], np.nan, rows)
    model = rj.fit(young, "normal", missing="estimate").model
    (level, *slopes), (squares,), *_ = np.linalg.lstsq(
        np.column_stack([np.ones(1000), rows[3000:, :2]]), rows[3000:, 2]
    )
    old = np.cov(rows[:, :2].T, ddof=0)
    # To a hundredth of the mean's standard error, which the regression's penalty may move it by.
    assert model.mean() == pytest.approx([*rows[:, :2].mean(0), level + rows[:, :2].mean(0) @ slopes], abs=1e-6)
    assert model.covariance()[:2, :2] == pytest.approx(old, rel=1e-10)
    assert model.covariance()[2] == pytest.approx([*old @ slopes, slopes @ old @ slopes + squares / 1000], rel=2e-3)


@pytest.mark.parametrize("pattern", ["young", "scattered", "shorter than the others are many"])
def test_estimating_beats_dropping_the_dates(pattern):
    errors = []
    for seed in range(30):
        rows = simulate(30 if pattern.startswith("shorter") else 6, 1000, seed)
        gaps = np.zeros(rows.shape, bool)
        if pattern == "scattered":
            gaps = np.random.default_rng(seed).random(rows.shape) < 0.25
        else:
            gaps[: 850 if pattern == "young" else 975, 0] = True
        with rj.errors.collect_warnings():
            filled = rj.fit(np.where(gaps, np.nan, rows), "scenarios", missing="estimate").returns
        assert np.array_equal(filled[~gaps], rows[~gaps])
        errors.append([(np.cov(each.T) - np.cov(rows.T)) ** 2 for each in (filled, rows[~gaps.any(1)])])
    estimated, dropped = np.mean(errors, axis=0)
    assert estimated.sum() < dropped.sum() / 2
    assert estimated[0, 1:].sum() < 0.9 * dropped[0, 1:].sum()
