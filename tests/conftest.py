import gc
import os
from importlib.metadata import version
from pathlib import Path

import pytest

# Test workers already fill the cores, where spinning BLAS threads would only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["RISKJAX_CACHE"] = ""
# The tests are nearly all compile time, which these two settings cut to a sixth. test_default_flags.py runs without
# them, as users do. Later versions abort on the flag for XLA's older emitters.
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
if version("jaxlib").startswith("0.10."):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1")

import jax

import riskjax  # noqa: F401  Turns on 64-bit mode before any test builds an array.

# Tracing makes millions of objects that live on, which the collector would walk again and again.
gc.set_threshold(100_000, 50, 100)


@pytest.fixture(scope="session")
def market_data():
    """The folder of real prices that the project does not ship, named by RISKJAX_DATA."""
    folder = Path(os.environ.get("RISKJAX_DATA", "data"))
    if not folder.is_dir():
        pytest.skip(f"no market data at {folder}; set RISKJAX_DATA")
    return folder.resolve()  # Some tests change the working folder.


@pytest.fixture
def quick_running():
    """For a test whose time goes to running, which unoptimised is many times slower."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)
