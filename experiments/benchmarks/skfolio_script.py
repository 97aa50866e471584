"""What a skfolio user would run for a 50-point CVaR frontier: `python skfolio_script.py PRICES.csv`."""

import sys

import pandas as pd
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk


def scenario_frontier(returns: object, points: int = 50) -> object:
    return MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=0.95, efficient_frontier_size=points).fit(returns).weights_


if __name__ == "__main__":
    print(scenario_frontier(pd.read_csv(sys.argv[1], index_col=0, parse_dates=True).pct_change().dropna()))
