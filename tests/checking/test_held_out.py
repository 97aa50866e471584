import numpy as np
import pytest

import riskjax as rj
from experiments.studies.strategies import realised_cvar

STOCKS, RISK = rj.read_returns("sample:stocks")[:500], rj.CVaR(0.95)


def least_risk(returns):
    return rj.min_risk(rj.fit(returns, "normal").model, RISK)


def test_each_date_is_measured_under_weights_that_never_saw_its_block():
    blocks = [STOCKS[start : start + 125] for start in range(0, 500, 125)]
    chosen = [least_risk(STOCKS.drop(block.index)) for block in blocks]
    earned = np.concatenate([block.to_numpy() @ each.weights for block, each in zip(blocks, chosen, strict=True)])
    shuffled = STOCKS.sample(frac=1, random_state=0)
    for returns, choose in (STOCKS.to_numpy(), least_risk), (shuffled, lambda seen: least_risk(seen.iloc[:, ::-1])):
        held = rj.cross_validate(returns, choose, RISK, folds=4)
        assert held.realised == pytest.approx(realised_cvar(earned, 0.95))
        assert held.claimed == pytest.approx(np.mean([each.risk for each in chosen]))
    assert held.to_frame().shape == (1, 2)


def test_a_failure_names_its_block_and_keeps_its_kind():
    def choose(seen):
        return rj.min_risk(rj.fit(seen, "normal").model, RISK, constraints=rj.Constraints(upper=0.01))

    with pytest.raises(rj.InfeasibleError, match="Without the block from 2015-01-05 to 2015-05-28"):
        rj.cross_validate(STOCKS, choose, RISK)


@pytest.mark.parametrize(
    ("choose", "folds", "words"),
    [(least_risk, 1, "from 2 to 500"), (least_risk, 2.5, "whole number"), (lambda seen: np.ones(20), 5, "a Portfolio")],
)
def test_a_slip_is_refused(choose, folds, words):
    with pytest.raises(rj.InputError, match=words):
        rj.cross_validate(STOCKS, choose, RISK, folds)
