import numpy as np
import pytest

import riskjax as rj


@pytest.mark.slow
def test_a_run_by_the_two_point_method_shows_its_error_beside_the_exact_method(riskjax):
    line = "frontier sample:stocks --match likelihood --method two_point"
    said, found = riskjax(f"{line} --out results").out, riskjax(f"{line} --json").json
    model, risk, weights = rj.load("results/model.json"), rj.CVaR(0.95), np.array(found["weights"])
    # The chord of the standard risk, between the least and the greatest skew that any portfolio has.
    reach = np.sqrt(model.gamma @ np.linalg.solve(model.sigma, model.gamma))
    ends = [float(risk(rj.NormalMixture(model.mixing, 0.0, skew, 1.0))) for skew in (-reach, reach)]
    deviations = np.sqrt(np.sum(weights @ model.sigma * weights, axis=1))
    chord = deviations * np.interp(weights @ model.gamma / deviations, [-reach, reach], ends) - weights @ model.mu
    np.testing.assert_allclose(found["approximate_risk"], chord, rtol=1e-8)
    excess = np.array(found["risk"]) / found["exact_method_risk"] - 1
    assert -1e-9 < excess.min() < excess.max() < 1e-3
    assert f"off by up to {np.max(np.divide(chord, found['risk']) - 1):+.2%}" in said
    assert "Certified" not in said
