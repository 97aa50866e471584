"""A plain fit runs on NumPy, and the same source is a JAX program elsewhere. Families of a kind share that program."""

import jax
import numpy as np
import pytest

import riskjax as rj
from riskjax.fitting import fit as shell
from riskjax.fitting.families import MIXTURES

pytestmark = pytest.mark.filterwarnings("ignore::riskjax.RiskjaxWarning")
RETURNS = 100 * rj.read_returns("sample:stocks").to_numpy()[:500, :3]
CASES = [(name, "likelihood") for name in MIXTURES] + [(name, "tails") for name in MIXTURES if MIXTURES[name].tails]


@pytest.mark.parametrize(("family", "match"), CASES)
def test_numpy_and_jax_find_the_same_model(family, match, monkeypatch):
    on_host = rj.fit(RETURNS, family, match=match)
    monkeypatch.setattr(shell, "on_accelerator", lambda returns: True)
    monkeypatch.setattr(shell, "estimate", None)
    compiled = rj.fit(RETURNS, family, match=match)
    assert compiled.status == on_host.status
    assert compiled.log_likelihood == pytest.approx(on_host.log_likelihood, abs=1e-4)
    for ours, theirs in zip(jax.tree.leaves(compiled.model), jax.tree.leaves(on_host.model), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-6)
