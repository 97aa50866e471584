import jax
import numpy as np
import pytest
from scipy import stats

import riskjax as rj
from experiments.references import reference
from riskjax.laws.core import LOWER, UPPER

ROWS = reference("mixtures.jsonl")


def column(rows, name, size=None):
    values = np.array([row[name] for row in rows], float)
    return values if size is None else np.resize(values, size)


@jax.jit
def survey(law, x, p, u):
    """Everything in a reference row, as one program for each family."""
    masses = jax.vmap(lambda side: jax.vmap(lambda x: law._tail_moment(0, x, side))(x))(np.array([LOWER, UPPER]))

    def tail(side):
        return jax.vmap(lambda p: (law._quantile(p, side), law._tail_mean(p, side)))(p)

    quantiles, means = jax.vmap(tail)(np.array([LOWER, UPPER]))
    points = {"pdf": law.pdf(x), "cdf": masses[0], "sf": masses[1]}
    points |= {"shortfall": law.partial_moment(1, x), "semivariance": law.partial_moment(2, x)}
    tails = {
        "lower_quantile": quantiles[0],
        "upper_quantile": quantiles[1],
        "lower_mean": means[0],
        "upper_mean": means[1],
    }
    moments = {name: getattr(law, name)()[None] for name in ("mean", "variance", "skewness", "excess_kurtosis")}
    return points, tails, moments, law.cf(u)


@pytest.mark.parametrize(
    "row",
    [pytest.param(row, id=row["id"], marks=[pytest.mark.slow] * (row["params"].get("case", 6) < 6)) for row in ROWS],
)
def test_every_reference_value_holds_to_eleven_digits(row):
    law = getattr(rj, row["law"])(**row["params"])
    # As a NormalMixture, families with one mixing law share a program.
    *groups, cf = survey(
        rj.NormalMixture(*law._mixture()),
        column(row["points"], "x", 12),
        column(row["tails"], "p", 6),
        column(row["cf"], "u"),
    )
    for group, rows in zip(groups, [row["points"], row["tails"], [row]], strict=True):
        for name, values in group.items():
            found, expected = np.asarray(values)[: len(rows)], column(rows, name)
            given = ~np.isnan(expected)
            assert found[given] == pytest.approx(expected[given], rel=1e-11, abs=1e-300), name
            assert not np.isfinite(found[~given]).any(), name
            assert name in groups[2] or not np.isnan(found).any(), name
    assert np.asarray(cf) == pytest.approx(column(row["cf"], "re") + 1j * column(row["cf"], "im"), rel=1e-11, abs=0)


def test_far_tails_keep_their_relative_accuracy():
    law = rj.NIG(1.0, 0.0, 1.0, 0.0)
    assert [law.sf(10.0), law.sf(100.0)] == pytest.approx([1.340985e-6, 3.969857e-47], rel=1e-6, abs=0)
    assert [law.cdf(100.0), law.sf(1e4), law.cdf(-np.inf), law.cdf(np.inf)] == pytest.approx([1, 0, 0, 1], abs=1e-14)
    assert law.logpdf(1e4) == pytest.approx(-1e4 - 1.5 * np.log(1e4) + 1 - np.log(2 * np.pi) / 2, abs=1e-4)


def test_the_scale_of_student_t_is_not_its_deviation():
    assert rj.SkewT(3.0, 0.0, 0.0, 1.0).ppf(0.95) == pytest.approx(2.353363, abs=1e-6)
    assert rj.SkewT(3.0, 0.0, 0.0, 3**-0.5).ppf(0.95) == pytest.approx(1.358715, abs=1e-6)
    assert rj.SkewT(1.0, 0.0, 0.0, 1.0).ppf(1e-30) == pytest.approx(stats.cauchy.ppf(1e-30), rel=1e-10)


def test_what_is_infinite_is_inf_and_what_is_undefined_warns():
    cauchy, heavy_gains = rj.SkewT(1.0, 0.0, 0.0, 1.0), rj.SkewT(1.8, 0.0, 0.2, 1.0)
    assert rj.SkewT(2.0, 0.0, 0.0, 1.0).variance() == rj.CVaR(0.99)(cauchy) == heavy_gains.mean() == np.inf
    assert np.isfinite(rj.CVaR(0.99)(heavy_gains))
    with pytest.warns(rj.RiskjaxWarning, match="mean of this SkewT is undefined"):
        assert np.isnan(cauchy.mean())


def test_a_tail_that_barely_has_a_mean_is_refused_and_not_cut_short():
    with pytest.raises(rj.ConvergenceError, match=r"SkewT\(nu=1\.01"):
        rj.CVaR(0.99)(rj.SkewT(1.01, 0.0, 0.0, 1.0))


@pytest.mark.parametrize(
    "law",
    [
        rj.NIG(2.0, -0.5, 1.5, 0.1),
        rj.VarianceGamma(0.1, -0.2, 0.5, 0.7),
        rj.AsymmetricLaplace(0.1, 0.3, 0.8),
        rj.Normal(1, 2),
        *(
            rj.NormalMixture(mixing, 0.1, -0.3, 0.7)
            for mixing in (rj.GIG(-0.5, 1.5, 2.0), rj.GIG(0.7, 0.0, 2.0), rj.InverseGaussian(1.5, 2.0), rj.Constant())
        ),
    ],
)
def test_a_sum_that_stays_in_the_family_has_the_cf_to_that_power(law):
    u = np.array([0.1, 0.4])
    assert not isinstance(law.over(2.5), rj.FourierLaw)
    assert np.asarray(law.over(2.5).cf(u)) == pytest.approx(np.asarray(law.cf(u)) ** 2.5, rel=1e-13)


@pytest.mark.parametrize(
    ("family", "parameters", "named"),
    [
        (rj.NIG, (1.0, 1.0, 1.0, 0.0), "beta"),
        (rj.NIG, (1.0, 0.0, -1.0, 0.0), "delta"),
        (rj.NIG, (1.0, 0.0, 1.0, np.nan), "mu"),
        (rj.GeneralizedHyperbolic, (-1.0, 0.0, 1.0, 0.0, 0.0, 1.0), "chi"),
        (rj.GeneralizedHyperbolic, (0.0, 1.0, 0.0, 0.0, 0.0, 1.0), "psi"),
        (rj.SemiHyperbolic, (0.0, 0.0, 1.0, 0.0, 1.0), "sigma"),
        (rj.VarianceGamma, (0.0, 0.0, 1.0, 0.0), "shape"),
        (rj.SkewT, (-3.0, 0.0, 0.0, 1.0), "nu"),
        (rj.NWIG, (7, 1.0, 0.0, 1.0, 0.0), "case"),
        (rj.NormalMixture, (rj.Normal(0, 1), 0.0, 0.0, 1.0), "mixing"),
    ],
)
def test_a_parameter_outside_the_domain_is_named(family, parameters, named):
    with pytest.raises(rj.InputError, match=f"{named} must"):
        family(*parameters)
