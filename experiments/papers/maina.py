"""Maina, Weke, Ogutu and Ottieno: six NWIG laws on the weekly returns of CVX."""

from pathlib import Path

import numpy as np
import pandas as pd

import riskjax as rj
from experiments.papers.inputs import Config, skfolio_log_returns
from experiments.papers.results import Results, curves
from experiments.references import reference

PAPER = reference("mixture-tables.json")["nwig"]
MODELS = {model["params"]["case"]: model for model in PAPER["models"]}


def printed(case: int, column: str, mass: float) -> float:
    return dict(zip(PAPER["tail_masses"], MODELS[case][f"printed_{column}"], strict=True)).get(mass, np.nan)


def blended(measure: rj.RiskMeasure, case: Config) -> float:
    """The paper's figure: the weighted mean of the two components' risks, which is not the risk of their mixture."""
    alpha, beta, delta, mu = (MODELS[case["case"]]["params"][key] for key in ("alpha", "beta", "delta", "mu"))
    psi = alpha**2 - beta**2
    odds = delta ** case["delta_power"] * psi ** (case["g_power"] / 2)
    risks = [float(measure(rj.GeneralizedHyperbolic(lam, delta**2, psi, mu, beta, 1.0))) for lam in case["indices"]]
    return float(np.average(risks, weights=[odds, 1.0]))


def tails(config: Config) -> pd.DataFrame:
    """VaR and ES at the printed parameters, as positive losses."""
    rows = []
    for case in config["cases"]:
        law = rj.NWIG(**MODELS[case["case"]]["params"])
        for mass in config["tail_masses"]:
            row = {"case": case["case"], "mass": mass}
            for name, column, measure in ("var", "quantile", rj.VaR(1 - mass)), ("es", "tail_mean", rj.CVaR(1 - mass)):
                row[f"printed_{name}"] = -printed(case["case"], column, mass)
                row[f"blended_{name}"] = blended(measure, case)
                row[f"true_{name}"] = float(measure(law))
            rows.append(row | {"var_understated_by": 1 - row["blended_var"] / row["true_var"]})
    return pd.DataFrame(rows)


def sample_statistics(returns: np.ndarray) -> pd.DataFrame:
    skewness = np.mean((returns - returns.mean()) ** 3) / returns.std() ** 3
    ours = {"observations": len(returns), "mean": returns.mean(), "sd": returns.std(ddof=1), "skewness": skewness}
    ours |= {"minimum": returns.min(), "maximum": returns.max()}
    return pd.DataFrame({"printed": PAPER["printed_sample"], "ours": ours}).rename_axis("statistic").reset_index()


def likelihoods(fits: dict[str, rj.Fit], returns: np.ndarray) -> pd.DataFrame:
    published = {"nig": PAPER["nig"]} | {f"nwig{case}": model for case, model in MODELS.items()}
    rows = []
    for family, fitted in fits.items():
        model = published.get(family, {})
        row = {"family": family, "printed": model.get("printed_log_likelihood", np.nan)}
        row |= {"at_printed_parameters": np.nan, "maximum": fitted.log_likelihood, "aic": fitted.aic, "bic": fitted.bic}
        if "params" in model:
            row["at_printed_parameters"] = np.sum(np.asarray(rj.NWIG(**model["params"]).logpdf(returns)))
        rows.append(row | {key: float(getattr(fitted.model, key, np.nan)) for key in ("alpha", "beta", "delta", "mu")})
    return pd.DataFrame(rows)


def kupiec(risks: pd.DataFrame, fits: dict[str, rj.Fit], returns: np.ndarray) -> pd.DataFrame:
    """In-sample breaches of the paper's VaR, of the true VaR at its parameters, and of the VaR of our fit."""
    rows = []
    for risk in risks.itertuples():
        row = {"case": risk.case, "mass": risk.mass}
        row |= {f"printed_{column}": printed(risk.case, column, risk.mass) for column in ("breaches", "kupiec_p")}
        refitted = float(rj.VaR(1 - risk.mass)(fits[f"nwig{risk.case}"].model))
        for name, var in {"blended": risk.blended_var, "true": risk.true_var, "refitted": refitted}.items():
            test = rj.coverage(returns, var, 1 - risk.mass)
            row |= {f"{name}_breaches": test.breaches, f"{name}_p": test.kupiec.p_value}
        rows.append(row)
    return pd.DataFrame(rows)


def run(config: Config, data: Path, results: Results) -> None:
    risks = tails(config)
    results.table("tails", risks, "VaR and ES: printed, the components' weighted mean, and the mixture's own")
    results.figure("var", curves(risks, "mass", "true_var", "printed_var", "case", type="log"))
    returns = skfolio_log_returns(config["data"])
    if returns is None:
        return
    families = [config["benchmark"], *(f"nwig{case['case']}" for case in config["cases"])]
    fits = {family: rj.fit(returns, family) for family in families}
    results.table("sample", sample_statistics(returns), "The returns")
    results.table("fits", likelihoods(fits, returns), "Log-likelihoods, and our fits")
    results.table("kupiec", kupiec(risks, fits, returns), "Kupiec's test")
