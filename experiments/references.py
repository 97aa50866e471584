"""The high-precision reference values, and the papers' printed tables."""

import json
from pathlib import Path
from typing import Any


def reference(name: str) -> Any:
    """The content of a file in `reference/`: a list of rows for `.jsonl`."""
    text = (Path(__file__).parent / "reference" / name).read_text("utf-8")
    return [json.loads(line) for line in text.splitlines()] if name.endswith(".jsonl") else json.loads(text)
