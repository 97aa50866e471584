"""Kim, Rachev, Bianchi and Fabozzi: the normal and five tempered stable laws on the daily losses of the S&P 500."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd

import riskjax as rj
from experiments.papers.claims import Figures
from experiments.papers.inputs import Config, skfolio_log_returns
from experiments.papers.results import Results, curves
from experiments.references import reference

PAPER = reference("kim-rachev-tables.json")


def printed_law(name: str, rate_factor: float = 1.0) -> rj.Law:
    given = PAPER["laws"][name]["params"]
    return getattr(rj, name)(**given | {key: rate_factor * given[key] for key in given if key.startswith("lam")})


def goodness(law: rj.Law, losses: np.ndarray) -> dict[str, float]:
    """`ad` is the usual `A²`. The paper's "AD" is the largest gap between the cdfs over `√(F(1 − F))`.

    `max_ad` takes that gap at the observations, and `sup_ad` also just below each, where the sample's cdf is lower.
    """
    count = len(losses)
    below, ranks = np.asarray(law.cdf(np.sort(losses))), np.arange(count)
    gaps = np.abs(below - np.stack([ranks + 1, ranks]) / count)
    weighted = gaps / np.sqrt(below * (1 - below))
    return {
        "log_likelihood": np.sum(np.asarray(law.logpdf(losses))),
        "ks": gaps.max(),
        "max_ad": weighted[0].max(),
        "sup_ad": weighted.max(),
        "ad": -count - np.mean((2 * ranks + 1) * (np.log(below) + np.log1p(-below[::-1]))),
    }


def tails(name: str, versions: dict[str, rj.Law], levels: list[float]) -> pd.DataFrame:
    """VaR and AVaR of each version of a law of losses, beside the printed columns."""
    tables = []
    for version, law in versions.items():
        table = pd.DataFrame({"law": name, "parameters": version, "level": levels})
        for figure, measure in {"var": rj.VaR, "avar": rj.CVaR}.items():
            printed = dict(zip(PAPER["levels"], PAPER["laws"][name][f"printed_{figure}"], strict=True))
            table[f"printed_{figure}"] = table["level"].map(printed)
            table[figure] = [float(measure(level)(-law)) for level in levels]
        tables.append(table)
    return pd.concat(tables)


def differences(table: pd.DataFrame) -> pd.DataFrame:
    """How far each version strays from the printed columns."""
    gaps = table.assign(**{figure: abs(table[figure] - table[f"printed_{figure}"]) for figure in ("var", "avar")})
    return gaps.groupby(["law", "parameters"], sort=False)[["var", "avar"]].max().reset_index()


def relative_errors(table: pd.DataFrame) -> pd.DataFrame:
    """The paper's conclusion: each law's mean, over the levels, of `|empirical − model| / empirical`.

    The printed columns are measured against the printed empirical ones.
    """
    columns = ["var", "avar", "printed_var", "printed_avar"]
    figures = table.set_index(["law", "parameters", "level"])[columns]
    errors = abs(figures.div(figures.loc["Empirical"].droplevel("parameters"), level="level") - 1)
    return errors.drop("Empirical", level="law").groupby(["law", "parameters"], sort=False).mean().reset_index()


def report_fits(laws: dict[str, dict[str, rj.Law]], losses: np.ndarray, results: Results) -> Figures:
    parameters, statistics = [], []
    for name, versions in laws.items():
        printed = PAPER["laws"][name]
        for key, value in printed["params"].items():
            ours = float(getattr(versions["refitted"], key))
            parameters.append({"law": name, "parameter": key, "printed": value, "refitted": ours})
        for version, law in versions.items():
            published = {key: printed[key] for key in ("printed_ks", "printed_ad")}
            statistics.append({"law": name, "parameters": version} | published | goodness(law, losses))
    results.table("parameters", pd.DataFrame(parameters), f"Parameters fitted to {len(losses)} daily losses")
    results.table("goodness", pd.DataFrame(statistics), "Goodness of fit; the printed AD is nearest to max_ad")
    table = pd.DataFrame(statistics).set_index(["parameters", "law"])
    printed, likelihoods = table.loc["printed"], table["log_likelihood"]
    gains = likelihoods["refitted"] - likelihoods["printed"]
    return {
        "refitted_gains": gains[["CTS", "MTS", "NTS"]],
        "kr_gain": gains["KR"],
        "kr_power": float(laws["KR"]["refitted"].p_plus),  # type: ignore[attr-defined]
        "kr_over_reference": likelihoods["refitted", "KR"] - PAPER["laws"]["KR"]["best_log_likelihood"],
        "rdts_gain": gains["RDTS"],
        "rescaled_rdts_gain": likelihoods["refitted", "RDTS"] - likelihoods["rescaled", "RDTS"],
        "normal_ks": printed["ks"]["Normal"],
        "tempered_ks": printed["ks"][["CTS", "MTS", "NTS", "KR"]],
        "normal_ad": printed.loc["Normal", ["max_ad", "ad"]],
        "cts_max_ad": printed["max_ad"]["CTS"],
        "cts_ad": printed["ad"]["CTS"],
    }


def run(config: Config, data: Path, results: Results) -> Figures:
    laws = {name: {"printed": printed_law(name)} for name in config["laws"]}
    for name, factor in config["rate_factors"].items():
        laws[name]["rescaled"] = printed_law(name, factor)
    losses, figures = skfolio_log_returns(config["data"], results), {}
    if losses is not None:
        for name, versions in laws.items():
            versions["refitted"] = rj.fit(losses, name.lower(), tied=config["tied"].get(name)).model
        figures = report_fits(laws, losses, results)
        laws["Empirical"] = {"none": rj.Empirical(jnp.asarray(losses))}

    table = pd.concat([tails(name, versions, config["levels"]) for name, versions in laws.items()], ignore_index=True)
    results.table("tails", table, "VaR and AVaR", config["shown_levels"])
    results.table("differences", differences(table), "The largest difference from the printed column, over all levels")
    drawn = table[table["parameters"].isin(["printed", "none"])].assign(mass=1 - table["level"])
    for figure in ("var", "avar"):
        results.figure(figure, curves(drawn, "mass", figure, f"printed_{figure}", "law", type="log"))

    gaps = differences(table).set_index(["parameters", "law"])
    if losses is not None:
        errors = relative_errors(table)
        results.table("relative_errors", errors, "The mean relative error against the empirical figures")
        refitted = errors[errors["parameters"] == "refitted"]
        figures |= {f"{name}_relative_errors": refitted[name] for name in ("var", "avar")}
        figures["printed_var_relative_errors"] = errors.groupby("law", sort=False)["printed_var"].first()
        figures["printed_avar_relative_errors"] = errors.groupby("law", sort=False)["printed_avar"].first()
        figures["empirical_errors"] = gaps.loc["none"]
    return figures | {
        "cts_mts_nts_errors": gaps.loc["printed"].loc[["CTS", "MTS", "NTS"]],
        "kr_errors": gaps.loc["printed", "KR"],
        "normal_var_error": gaps["var"]["printed", "Normal"],
        "normal_last_avar": table.set_index(["parameters", "law"]).loc["printed"]["avar"]["Normal"].max(),
        "rdts_var_error": gaps["var"]["printed", "RDTS"],
        "rescaled_rdts_var_error": gaps["var"]["rescaled", "RDTS"],
        "rescaled_rdts_avar_error": gaps["avar"]["rescaled", "RDTS"],
    }
