import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import CubicHermiteSpline

import riskjax as rj
from experiments.references import reference

PAPERS = reference("kim-rachev-tables.json")["laws"]


def test_the_grid_agrees_with_the_contour_on_the_papers_law():
    law = rj.CTS(**PAPERS["CTS"]["params"])
    grid = rj.fft_grid(law)
    x, pdf, cdf = map(np.asarray, (grid.x, grid.pdf, grid.cdf))
    places = np.searchsorted(cdf, [0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])
    np.testing.assert_allclose(cdf[places], law.cdf(x[places]), rtol=1e-10)
    # The shortfall is the integral of the cdf, which is that of the pdf: Simpson's rule.
    for whole, slope in [(cdf, pdf), (np.asarray(grid.shortfall), cdf)]:
        area = (slope[places - 1] + 4 * slope[places] + slope[places + 1]) * (x[1] - x[0]) / 3
        np.testing.assert_allclose(whole[places + 1] - whole[places - 1], area, rtol=1e-6)
    assert cdf[0] < 1e-7 and 1 - 1e-7 < cdf[-1] <= 1 and np.all(np.diff(cdf) >= 0)


def test_the_grid_spans_a_law_with_no_end_to_its_strip():
    paper = PAPERS["RDTS"]
    grid = rj.fft_grid(rj.RDTS(**paper["params"]))
    levels = reference("kim-rachev-tables.json")["levels"]
    curve = CubicHermiteSpline(*map(np.asarray, (grid.x, grid.cdf, grid.pdf)))
    np.testing.assert_allclose(1 - curve(paper["exact_var"]), 1 - np.array(levels), rtol=1e-8)


def test_a_normal_grid_has_the_closed_forms():
    grid = rj.fft_grid(rj.Normal(5.0, 2.0), points=101)
    z = (np.asarray(grid.x) - 5) / 2
    np.testing.assert_allclose(grid.pdf, stats.norm.pdf(z) / 2, atol=1e-13)
    np.testing.assert_allclose(grid.shortfall, 2 * (z * stats.norm.cdf(z) + stats.norm.pdf(z)), atol=1e-12)


def test_power_tails_get_a_grid_and_an_honest_error():
    grid = rj.fft_grid(rj.SkewT(5.0, 0.0, 0.0, 1.0), points=1024)
    assert np.max(np.abs(np.asarray(grid.cdf) - stats.t(5).cdf(grid.x))) < grid.error < 1e-6


def test_a_peak_too_sharp_for_the_grid_is_warned_of():
    with pytest.warns(rj.RiskjaxWarning, match="Raise points"):
        rj.fft_grid(rj.CTS(0.15, 0.08, 45.0, 30.0, 0.0))


@pytest.mark.parametrize("points", [0, 100.0, 10**9])
def test_a_bad_number_of_points_is_refused(points):
    with pytest.raises(rj.InputError, match="points"):
        rj.fft_grid(rj.Normal(0.0, 1.0), points)
