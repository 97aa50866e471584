import warnings

import jax
import numpy as np
import pytest
from skfolio import datasets

import riskjax as rj
from experiments.papers.__main__ import missed_claims
from experiments.references import reference
from riskjax.fitting.likelihood.fourier_density import log_densities
from riskjax.fitting.status import FitStatus

PAPERS = reference("kim-rachev-tables.json")["laws"]


@pytest.fixture(scope="module")
def losses():
    prices = datasets.load_sp500_index()["1997-01-02":"2006-12-29"]
    return -np.diff(np.log(prices.to_numpy()[:, 0]))


@pytest.fixture(scope="module")
def stocks():
    """Repeated to the length of the paper's series, so that both share their programs."""
    return np.resize(rj.read_returns("sample:stocks").to_numpy(), (2515, 20))


@pytest.mark.parametrize(
    "name", ["CTS", *(pytest.param(name, marks=pytest.mark.slow) for name in ("NTS", "MTS", "RDTS"))]
)
def test_a_fit_finds_the_maximum_on_the_papers_data(name, losses):
    fitted = rj.fit(losses, name.lower())
    assert fitted.converged
    assert fitted.log_likelihood == pytest.approx(PAPERS[name]["best_log_likelihood"], abs=1e-5)
    for field, value in PAPERS[name]["best_params"].items():
        assert float(getattr(fitted.model, field)) == pytest.approx(value, rel=2e-3)


@pytest.mark.slow
def test_the_claims_about_kims_paper_hold(tmp_path):
    assert missed_claims("kim", tmp_path, tmp_path) == []


@pytest.mark.slow
def test_kr_passes_the_papers_maximum_and_reports_the_boundary(losses):
    with pytest.warns(rj.RiskjaxWarning, match="boundary"):
        assert rj.fit(losses, "kr").log_likelihood > PAPERS["KR"]["best_log_likelihood"]


@pytest.mark.slow
@pytest.mark.parametrize(("larger", "smaller"), [("kr", "cts"), ("nts", "nig")])
def test_a_family_never_fits_worse_than_one_inside_it(larger, smaller, stocks):
    for series in stocks.T[:4]:
        fits = [rj.fit(series, family, throw=False) for family in (larger, smaller)]
        assert fits[0].log_likelihood >= fits[1].log_likelihood - 1e-6


@pytest.mark.parametrize("family", ["cts", *(pytest.param(name, marks=pytest.mark.slow) for name in ("kr", "nts"))])
def test_a_fit_does_not_depend_on_the_unit(family, stocks):
    plain, percent = (rj.fit(unit * stocks[:, 4], family, throw=False) for unit in (1, 100))
    assert percent.log_likelihood == pytest.approx(plain.log_likelihood - len(stocks) * np.log(100), abs=1e-6)
    cumulants = jax.jit(type(plain.model)._cumulants)
    np.testing.assert_allclose(cumulants(percent.model), cumulants(plain.model) * 100.0 ** np.arange(1, 5), rtol=1e-6)


def test_hard_series_give_a_model_and_a_warning(stocks):
    rng = np.random.default_rng(0)
    cases = [(rng.normal(size=2515), "Gaussian"), (stocks[:, 0] * (rng.random(2515) > 0.4), "Stale")]
    for series, cause in [*cases, (np.append(stocks[1:, 6], 4.0), "boundary")]:
        with pytest.warns(rj.RiskjaxWarning, match=cause):
            fitted = rj.fit(series, "cts")
        assert not fitted.converged and np.isfinite(fitted.log_likelihood)


def test_shared_contours_give_the_density_or_nan():
    x = np.array([-200, -20, -8, -3, -0.5, 0, 1, 5, 20.0])
    for shape in [(1.1, 0.1, 0.22, 0.22), (1.4, 0.05, 0.01, 0.5), (0.3, 0.5, 1, 1), (1.5, 0.5, 3, 3)]:
        law = rj.CTS(*shape, 0.0)
        found = np.asarray(jax.jit(log_densities)(law, x))
        assert np.isfinite(found[2:-1]).all()
        assert np.nanmax(np.abs(found - np.asarray(law.logpdf(x)))) < 1e-6


@pytest.mark.slow
def test_nts_fits_many_assets_under_vmap(stocks):
    tables = np.stack([stocks[:400, :3], stocks[400:800, :3]])
    fits = jax.vmap(lambda table: rj.fit(table, "nts"))(tables)
    assert np.all(np.asarray(fits.status) == FitStatus.CONVERGED)
    for index, table in enumerate(tables):
        model = jax.tree.map(lambda leaf, index=index: np.asarray(leaf)[index], fits.model)
        found = np.asarray(fits.log_likelihood)[index]
        assert found == pytest.approx(np.sum(np.asarray(model.logpdf(table))), abs=1e-6)
        with warnings.catch_warnings(action="ignore"):
            assert found >= rj.fit(table, "nig").log_likelihood
