from pathlib import Path

import numpy as np
import pytest

import riskjax as rj
from riskjax.app.settings import Ranking
from riskjax.app.validation import validated

STOCKS = "sample:stocks --assets KO,PEP,XOM --start 2020"


def test_fixed_flags_add_up_and_the_run_repeats_from_its_config(riskjax):
    first = riskjax(f"fit {STOCKS} --model nig --match tails --fixed mu=0 --fixed gamma=0 --out first")
    assert "by maximum likelihood, with mu = 0 and gamma = 0" in first.out
    assert riskjax("run first/run.toml --out again --json").json["families"][0]["parameters"] == 7
    model = rj.load("again/model.json")
    np.testing.assert_array_equal([model.mu, model.gamma], 0)


def test_a_config_fixes_mu_by_name_and_frees_the_weight_of_the_families_that_have_one(riskjax):
    Path("fit.toml").write_text(
        'version = 2\ncommand = "fit"\nfiles = "sample:stocks"\nassets = ["KO", "PEP"]\nstart = 2020\n'
        'model = ["nig", "nwig6"]\nfree_weight = true\nfixed.mu = { PEP = "0.1%", KO = 0 }\n'
    )
    found = riskjax("run fit.toml --json").json
    assert {row["family"]: row["parameters"] for row in found["families"]} == {"nig": 6, "nwig6": 7}
    assert {row["asset"]: row["mu"] for row in found["parameters"]} == {"KO": 0, "PEP": 0.001}


@pytest.mark.parametrize("tied", ["a=b", ["a = b"], ["a", "b"], [["a", "b"]]])
def test_tied_is_read_as_users_write_it(tied):
    assert validated(Ranking, {"files": "x", "tied": tied}).tied == [["a", "b"]]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--fixed mu", "such as mu=0"),
        ("--fixed mu=0,mu=1", "each name one value"),
        ("--fixed mu=low", "must be a number"),
        ("--tied a,b --tied c,d", "p_plus=p_minus"),
        ("--tied mu=gamma", "only in the law of one series"),
        ("--free-weight", "--free-weight is for nwig1"),
    ],
)
def test_a_wrong_restriction_is_refused_in_the_flags_words(riskjax, flags, words):
    riskjax(f"frontier {STOCKS} {flags}").refused(words)
