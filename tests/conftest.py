import os
from pathlib import Path

import pytest

import riskjax  # noqa: F401  Turns on 64-bit mode before any test builds an array.


@pytest.fixture(scope="session")
def market_data():
    """The folder of real prices that the project does not ship, named by RISKJAX_DATA."""
    folder = Path(os.environ.get("RISKJAX_DATA", "../shared/data"))
    if not folder.is_dir():
        pytest.skip(f"no market data at {folder}; set RISKJAX_DATA")
    return folder
