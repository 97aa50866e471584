"""Recompute the papers: `python -m experiments.papers --data DIR [NAME...]`."""

import argparse
import importlib
from pathlib import Path

import jax

from experiments.papers import PAPERS
from experiments.papers.inputs import config_of
from experiments.papers.results import Results

parser = argparse.ArgumentParser(prog="python -m experiments.papers", description="Recompute the papers' tables.")
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(PAPERS)}; all by default")
parser.add_argument("--data", type=Path, default=Path("data"), help="the folder that holds five_stocks_close.csv")
parser.add_argument("--out", type=Path, default=Path("results/papers"), help="where each paper gets a folder")
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(PAPERS):
    parser.error(f"no paper is named {', '.join(sorted(unknown))}; choose from {', '.join(PAPERS)}")

# There are many programs and each runs briefly, so optimising them would take longer than it saves.
jax.config.update("jax_disable_most_optimizations", True)
for name in arguments.names or PAPERS:
    config = config_of(name)
    print(f"\n## {config['title']}", flush=True)
    importlib.import_module(f"experiments.papers.{name}").run(config, arguments.data, Results(arguments.out / name))
    print(f"\nThe tables and figures are in {arguments.out / name}.")
