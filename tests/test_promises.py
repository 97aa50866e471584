"""Programs and files of every release keep working. `tests/released` holds what each release had and wrote."""

import json
from pathlib import Path

import numpy as np
import pytest

import riskjax as rj
from tests.released.record import interface, printed

RELEASES = sorted(path.parent for path in (Path(__file__).parent / "released").glob("*/interface.json"))
RUNS = [path.parent for release in RELEASES for path in sorted(release.glob("*/run.toml"))]
# The words of a run may change, and so may the figures that the page on upgrading names as corrected.
MAY_CHANGE = {"riskjax", "notes", "warnings", "gap", "shortfall_p_value"}


def breaks(released, today):
    for path, old in released.items():
        if path not in today:
            yield f"{path} is gone"
            continue
        new = today[path]
        in_order = [argument for argument in old if argument[1] != "KEYWORD_ONLY"]
        if [name for name, *_ in new[: len(in_order)]] != [name for name, *_ in in_order]:
            yield f"{path} takes its arguments in another order"
        # An argument that was needed may gain a default: every call gave it.
        kept = [*new, *([name, kind, None] for name, kind, _ in new)]
        yield from (f"{path} has changed its argument {argument[0]}" for argument in old if argument not in kept)
        added = [argument for argument in new if argument[0] not in [name for name, *_ in old]]
        yield from (f"{path} needs {name}" for name, kind, default in added if not default and "VAR" not in kind)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_every_released_name_argument_field_and_flag_is_still_there(release):
    assert list(breaks(json.loads((release / "interface.json").read_text()), interface())) == []


def test_a_break_would_be_seen():
    first, second = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    for today in (
        {},
        {"f": [second, first]},
        {"f": [first, [*second[:2], "2"]]},
        {"f": [first, second, ["c", "", None]]},
    ):
        assert list(breaks({"f": [first, second]}, today))


def assert_holds(new, old, place=""):
    if isinstance(old, dict):
        for key in old:
            assert key in new, place
            if key not in MAY_CHANGE:
                assert_holds(new[key], old[key], f"{place}.{key}")
    elif isinstance(old, list):
        for ours, theirs in zip(new, old, strict=True):
            assert_holds(ours, theirs, place)
    else:
        assert new == (pytest.approx(old, rel=1e-5, abs=1e-9) if isinstance(old, float) else old), place


@pytest.mark.parametrize("run", RUNS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_stored_run_gives_its_keys_columns_figures_and_model_again(run, tmp_path):
    stored = json.loads((run / "output.json").read_text())
    assert_holds(json.loads(printed("run", str(run / "run.toml"), "--json", "--out", str(tmp_path))), stored["json"])
    for name, headings in stored["tables"].items():
        assert (tmp_path / name).read_text().startswith(headings)
    model = json.loads((run / "model.json").read_text())["model"]
    assert_holds(json.loads((tmp_path / "model.json").read_text())["model"], model)
    np.testing.assert_array_equal(rj.load(run / "model.json").mu, model["mu"])
