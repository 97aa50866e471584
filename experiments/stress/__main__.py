"""`python -m experiments.stress [--data DIR] [--each N] [KIND NUMBER...]`: by default 100 problems of each kind."""

import argparse
import collections
import sys
import time
import warnings
from pathlib import Path

import jax

import riskjax as rj
from experiments.stress import fund
from experiments.stress.posing import Kind
from experiments.stress.trial import SOLVERS, WrongAnswerError, verdict

KINDS = [
    Kind("frontier", 12),
    Kind("frontier", 60),
    Kind("frontier", 200, mandated=False),
    Kind("frontier", 160),
    Kind("frontier", 1, mandated=False),
    Kind("frontier", 2),
    Kind("min_risk", 12),
    Kind("max_return", 12),
    Kind("max_ratio", 12),
    Kind("skewness_frontier", 12),
    Kind("frontier", 12, "EVaR"),
    Kind("frontier", 12, "Spectral"),
    Kind("frontier", 12, "VaR"),
    Kind("frontier", 12, "StandardDeviation"),
    Kind("frontier", 12, family="normal"),
    Kind("frontier", 5, mandated=False, family="nwig4"),
    Kind("risk_parity", 12, mandated=False),
    Kind("min_risk", 12, option="min_skewness"),
    Kind("frontier", 12, option="max_holdings"),
    Kind("frontier", 12, option="piecewise"),
    Kind("closed_form_frontier", 40, mandated=False),
    Kind("descend", 12),
    Kind("frontier", 12, option="no budget"),
    Kind("skewness_frontier", 12, option="no budget"),
    Kind("frontier", 12, option="benchmark"),
    Kind("frontier", 12, option="risk_limits"),
    Kind("max_return", 12, option="risk_limits"),
    Kind("max_ratio", 12, option="risk_limits"),
    Kind("max_utility", 12, option="risk_limits"),
    Kind("min_risk", 6, option="min_position"),
    Kind("frontier", 12, family="scenarios", option="risk_limits"),
    Kind("frontier", 12, family="scenarios"),
    Kind("frontier", 12, family="smoothed"),
    Kind("frontier", 100, family="scenarios"),
    Kind("frontier", 100, family="smoothed"),
    Kind("frontier", 12, "Spectral", family="scenarios"),
    Kind("frontier", 12, "EVaR", family="scenarios"),
    Kind("frontier", 12, "EVaR", family="smoothed"),
    Kind("frontier", 12, "StandardDeviation", family="scenarios"),
    Kind("max_return", 12, family="scenarios"),
    Kind("max_ratio", 12, family="scenarios"),
    Kind("max_ratio", 12, family="smoothed"),
    Kind("risk_parity", 12, mandated=False, family="scenarios"),
]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("data"), help="a folder with us_wide_adjclose.csv.gz")
    parser.add_argument("--each", type=int, default=100, help="problems of each kind")
    parser.add_argument("--solver", action="append", choices=SOLVERS, help="by default all")
    parser.add_argument("kinds", type=int, nargs="*")
    options = parser.parse_args()
    warnings.simplefilter("ignore", rj.RiskjaxWarning)  # The odd units and prices are there on purpose.
    source = options.data / "us_wide_adjclose.csv.gz"
    if not source.exists():
        print(f"No {source}: the real markets come from the sample stocks.")
    prices = str(source) if source.exists() else "sample:stocks"
    total: collections.Counter[str] = collections.Counter()
    for number in options.kinds or range(len(KINDS)):
        counts, started = collections.Counter[str](), time.perf_counter()
        for seed in range(10_000 * number, 10_000 * number + options.each):
            try:
                if KINDS[number].option in fund.OPTIONS:
                    counts[fund.verdict(KINDS[number], seed, prices)] += 1
                else:
                    counts[verdict(KINDS[number], seed, prices, options.solver or SOLVERS)] += 1
            except (WrongAnswerError, rj.RiskjaxError) as error:
                counts["WRONG"] += 1
                print(f"  seed {seed}: {error}", flush=True)
        print(f"{number} {tuple(KINDS[number])}: {dict(counts)} in {time.perf_counter() - started:.0f} s", flush=True)
        total += counts
        # The programs of all the kinds together would pass Linux's limit on a process's memory maps.
        jax.clear_caches()
    print(f"{total.total()} problems: {dict(total)}")
    return int(total["WRONG"] > 0)


if __name__ == "__main__":
    sys.exit(main())
