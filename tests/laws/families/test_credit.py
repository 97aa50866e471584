import jax
import numpy as np
import pytest

import riskjax as rj
from experiments.papers.__main__ import missed_claims
from experiments.references import reference

ROWS = reference("credit.jsonl")
BOOK = rj.CreditBook(**ROWS[0]["params"])


@jax.jit
def risks(book, level, aversion):
    return [measure(book) for measure in (rj.VaR(level), rj.CVaR(level), rj.TailEntropic(level, aversion))]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["id"])
def test_every_reference_value_holds_to_eleven_digits(row):
    book = rj.CreditBook(**row["params"])
    assert book.mean() == pytest.approx(row["mean"], rel=1e-11)
    for point in row["points"]:
        assert book.cdf(point["x"]) == pytest.approx(point["cdf"], rel=1e-11, abs=0)
    for risk in row["risks"]:
        expected = [risk["var"], risk["cvar"], risk["tail_entropic"] or np.inf]
        assert risks(book, risk["level"], risk["aversion"]) == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.slow
def test_gradients_match_differences_also_on_the_atom_and_with_no_drop():
    def cvar(point):
        return rj.CVaR(point[-1])(rj.CreditBook(*point[:-1]))

    both = jax.jit(jax.value_and_grad(cvar))
    moderate, no_drop, pole = (np.array([*ROWS[i]["params"].values(), 0.95]) for i in (0, 3, 4))
    on_atom = np.append(moderate[:-1], 0.55)
    direction = np.array([0.3, 0.3, 1.0, -0.7, 0.4, 0.9, -0.5, 1.1, 0.2])
    for point in (moderate, no_drop, pole, on_atom):
        difference = (both(point + 1e-5 * direction)[0] - both(point - 1e-5 * direction)[0]) / 2e-5
        assert both(point)[1] @ direction == pytest.approx(float(difference), rel=1e-6)


def test_the_atom_moves_to_the_lower_tail_of_the_negated_book():
    atom = np.exp(-0.3) * rj.VarianceGamma(0.02, -0.1, 0.2, 2.0).cdf(0.1)
    losses = 0.01 - 3 * BOOK
    assert losses.cdf(0.01 - 3 * 0.06) == pytest.approx(float(atom), rel=1e-12)
    assert losses.cdf(0.01 - 3 * 0.0600001) == 0
    assert losses.cdf(0.01 - 3 * 0.04) == pytest.approx(1 - ROWS[0]["points"][4]["cdf"], rel=1e-12)


def test_evar_of_the_negated_book_is_its_atom_when_that_fills_the_tail():
    assert rj.EVaR(0.9)(-BOOK) == 0.06


def test_the_rate_after_the_downgrade_cannot_be_higher():
    with pytest.raises(rj.InputError, match="r1"):
        rj.CreditBook(**ROWS[0]["params"] | {"r1": 0.07})


@pytest.mark.slow
def test_the_claims_about_ivanovs_paper_hold(tmp_path):
    assert missed_claims("ivanov_2018", tmp_path, tmp_path) == []
