"""Abudurexiti et al.: the five-stock fit, the closed-form portfolios, the two-point approximation, the frontiers."""

import itertools
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

import riskjax as rj
from experiments.papers.inputs import Config
from experiments.papers.results import Results
from experiments.references import reference
from riskjax.charts.portfolios import plot_frontiers

PAPER = reference("portfolio.json")
ASSETS = PAPER["assets"]


def printed_model(name: str, sigma_factor: float = 1.0) -> rj.NMVM:
    given = PAPER[name]
    mixing = rj.GIG(given["lam"], given["chi"], given["psi"])
    return rj.NMVM(mixing, given["mu"], given["gamma"], sigma_factor * np.array(given["sigma"]), ASSETS)


def sample_statistics(printed: Config, returns: dict[str, pd.DataFrame]) -> pd.DataFrame:
    rows = [
        {"statistic": statistic, "asset": asset, "printed": value}
        | {kind: table[asset].agg(statistic) for kind, table in returns.items()}
        for statistic, values in printed.items()
        for asset, value in zip(ASSETS, values, strict=True)
    ]
    return pd.DataFrame(rows)


def fits(config: Config, returns: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Our fits and the printed ones, by figures that do not depend on how the mixing variable is scaled."""
    printed = {f"printed {m['name']}, sigma x {m['sigma_factor']:g}": printed_model(**m) for m in config["models"]}
    rows = []
    for kind, table in returns.items():
        ours = {f"our {family}": rj.fit(table, family).model for family in config["families"]}
        for name, model in (ours | printed).items():
            mixing, deviations = cast(rj.GIG, model.mixing), np.sqrt(np.diag(model.covariance()))
            rows.append(
                {"returns": kind, "model": name, "log_likelihood": np.sum(np.asarray(model.logpdf(table)))}
                | {"lam": float(mixing.lam), "sqrt_chi_psi": np.sqrt(float(mixing.chi) * float(mixing.psi))}
                | {f"sd_{asset}": deviation for asset, deviation in zip(ASSETS, deviations, strict=True)}
            )
    return pd.DataFrame(rows)


def closed_form(config: Config) -> pd.DataFrame:
    """Table 2: for each target, a row of ours and the printed row."""
    front = rj.closed_form_frontier(printed_model(config["model"]), rj.CVaR(config["level"]), config["targets"])
    table = PAPER["table_2_as_printed"]
    printed = pd.DataFrame(table["weights"], table["targets"], ASSETS).assign(skewness=table["skewness"])
    ours = front.to_frame()[printed.columns].set_axis(config["targets"])
    both = pd.concat({"ours": ours, "printed": printed.reindex(ours.index)}, names=["source", "target"])
    return both.swaplevel().sort_index().reset_index()


def approximation(config: Config) -> pd.DataFrame:
    """Table 3, whose columns are VaRs, and the same for CVaR."""
    table = PAPER["table_3_as_printed"]
    printed = {
        (tuple(weights), level): {"printed_var": exact, "printed_two_point_var": approximate}
        for weights, *columns in zip(table["weights"], table["exact"], table["approximate"], strict=True)
        for level, exact, approximate in zip(table["levels"], *columns, strict=True)
    }
    rows = []
    for factor, level in itertools.product(config["sigma_factors"], config["levels"]):
        model = printed_model(config["model"], factor)
        measures = {"var": rj.VaR(level), "cvar": rj.CVaR(level)}
        chords = {name: rj.risk_profile(model, measure, "two_point") for name, measure in measures.items()}
        for weights in config["weights"]:
            row = {"sigma_factor": factor, "level": level, "weights": " ".join(map(str, weights))}
            for name, measure in measures.items():
                row[name] = float(measure(model.portfolio(weights)))
                row[f"two_point_{name}"] = float(chords[name](weights))
            row["twice_location"] = 2 * np.asarray(model.mu) @ weights
            rows.append(row | printed.get((tuple(weights), level), {}))
    return pd.DataFrame(rows)


def frontiers(config: Config, results: Results) -> None:
    """The long-only frontier by both methods, and the skewness surface above it."""
    model, risk = printed_model(config["model"]), rj.CVaR(config["level"])
    surface = rj.skewness_frontier(model, risk, config["points"], config["tilts"])
    means, risks = np.asarray(surface.mean)[:, 0], np.asarray(surface.risk)[:, 0]
    chord = rj.frontier(model, risk, targets=means, method="two_point").to_frame()
    table = pd.DataFrame({"mean": means, "cvar": risks, "cvar_of_two_point_weights": chord["risk"]})
    table["excess"] = chord["risk"] / risks - 1
    table["skewness"], table["highest_skewness"] = np.asarray(surface.skewness)[:, [0, -1]].T
    results.table("frontier", table, "The frontier, and the share of CVaR that the two-point method's weights add")
    results.table("surface", surface.to_frame().rename_axis(["point", "tilt"]).reset_index())
    results.figure("frontier", plot_frontiers({"exact": (means, risks), "two_point": (chord["mean"], chord["risk"])}))
    results.figure("surface", surface.plot())


def run(config: Config, data: Path, results: Results) -> None:
    file = data / config["fit"]["file"]
    if file.is_file():
        simple = rj.read_returns(file, assets=ASSETS)
        returns = {"simple": simple, "log": np.log1p(simple)}
        results.table("table_1", sample_statistics(config["table_1"], returns), "Table 1: the returns")
        results.table("fits", fits(config["fit"], returns), "The fits")
    else:
        print(f"\nSkipped Table 1 and the fits: there is no {file}.")
    results.table("table_2", closed_form(config["closed_form"]), "Table 2: the closed-form portfolios")
    results.table("table_3", approximation(config["approximation"]), "Table 3: exact and two-point VaR and CVaR")
    frontiers(config["frontiers"], results)
