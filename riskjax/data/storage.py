"""Laws and models as versioned JSON. A file names a class from a fixed list and gives its constructor's arguments."""

import importlib
import inspect
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

import riskjax
from riskjax.data.tables import LEAST_CELLS, packed, tables_name, unpacked
from riskjax.data.writing import write_file, write_files
from riskjax.errors import InputError, RiskjaxError, naming

FORMAT, VERSION = "riskjax-model", 1
MAX_BYTES = 1_000_000_000
# These names are in users' files: add to them, but never rename one or its arguments without raising VERSION.
PUBLIC = (
    "Scenarios",
    *("GeneralizedHyperbolic", "NIG", "SemiHyperbolic", "VarianceGamma", "SkewT", "AsymmetricLaplace", "NWIG"),
    *("NormalMixture", "CTS", "MTS", "RDTS", "NTS", "KR", "Normal", "Empirical", "CreditBook", "Exponentiated"),
    *("GIG", "Gamma", "InverseGamma", "InverseGaussian", "WeightedInverseGaussian", "TemperedStableSubordinator"),
    *("Constant", "Subordinated", "NMVM", "Factors"),
)
# What `scale * law + shift`, `law.over(n)`, `independent_sum` and a model's methods give where no family holds it.
DERIVED = {
    "IndependentSum": "riskjax.laws.families.independent",
    "Affine": "riskjax.laws.law",
    "Summed": "riskjax.laws.law",
    "Discrete": "riskjax.laws.families.discrete",
    "Smoothed": "riskjax.laws.families.smoothed",
    "Tilted": "riskjax.laws.families.tilted",
}
# Arguments that the first release lacked. They are written only when given, so that its files stay as they were.
LATER = {"weight"}


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a built-in law, mixing law or model as JSON, from which `load` restores it to the last bit.

    The large tables of `Scenarios` go beside `NAME.json`, in `NAME.tables.npz`. The two files change together.
    """
    path = Path(path)
    if len(files := to_files(model, path.name)) > 1:
        write_files(path.parent, files)
    else:
        write_file(path, files[path.name])


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote, in this release or an earlier one. Loading runs no code from the file."""
    with naming(path):
        try:
            with open(path, "rb") as file:
                content = file.read(MAX_BYTES + 1) if os.fstat(file.fileno()).st_size <= MAX_BYTES else None
            if content is None:
                raise InputError(f"It exceeds {MAX_BYTES / 1e9:g} GB, so it is no saved model.")
            return _from_document(json.loads(content, parse_constant=_refuse_constant), Path(path))
        except OSError as error:
            raise InputError(f"It cannot be opened: {error.strerror}. Check the path.") from None
        except RiskjaxError:
            raise
        except (ValueError, TypeError, RecursionError, OverflowError) as error:
            raise InputError(f"It is damaged or is no saved model ({error!s:.200}). Save the model again.") from None


def to_files(model: Any, name: str) -> dict[str, str | bytes]:
    """What to write, by the files' names. Only scenarios have a second file, so other models stay in one."""
    tables: list[np.ndarray] = []
    large = tables if type(model).__name__ == "Scenarios" else None
    document, files = {"format": FORMAT, "version": VERSION, "model": _encoded_module(model, large)}, {}
    try:
        if tables:
            files[tables_name(name)], document["tables"] = packed(tables, name)
        return {name: json.dumps(document, allow_nan=False) + "\n", **files}
    except InputError:
        raise
    except ValueError:
        raise InputError("The model holds NaN or infinity, as after a failed fit, so it was not saved.") from None


def _class(name: Any) -> type | None:
    if name in PUBLIC:
        return getattr(riskjax, name)
    return getattr(importlib.import_module(DERIVED[name]), name) if name in DERIVED else None


def _encoded_module(module: Any, tables: list[np.ndarray] | None) -> dict[str, Any]:
    kind = type(module)
    if _class(kind.__name__) is not kind:
        hint = "Pass its .model." if hasattr(module, "model") else "Store your own law's parameters yourself."
        raise InputError(f"Only riskjax's own laws and models can be saved, not a {kind.__name__}. {hint}")
    arguments = {name: _encoded(getattr(module, name), tables) for name in inspect.signature(kind).parameters}
    return {"type": kind.__name__, **{key: it for key, it in arguments.items() if it is not None or key not in LATER}}


def _encoded(value: Any, tables: list[np.ndarray] | None) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple):
        return [_encoded(item, tables) for item in value]
    if tables is not None and hasattr(value, "dtype") and value.size >= LEAST_CELLS:
        tables.append(np.asarray(value))
        return {"table": len(tables) - 1}
    # Python writes the shortest decimal that reads back as the same float.
    return np.asarray(value).tolist() if hasattr(value, "dtype") else _encoded_module(value, tables)


def _refuse_constant(word: str) -> None:
    raise ValueError(f"it holds {word}")


def _from_document(document: Any, path: Path) -> Any:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError("It is not a model saved by riskjax. Give a file written by rj.save or by --out.")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"its version is {version!r}")
    if version > VERSION:
        raise InputError(
            f"It has format version {version}, newer than this riskjax reads ({VERSION}). Upgrade riskjax."
        )
    tables = unpacked(document["tables"], path) if "tables" in document else []
    return _decoded_module(document.get("model"), tables)


def _decoded_module(entry: Any, tables: list[np.ndarray]) -> Any:
    name = entry.get("type") if isinstance(entry, dict) else None
    kind = _class(name)
    if kind is None:
        raise InputError(f"It holds an unknown type, {name!r:.60}. It is damaged, or needs a newer riskjax.")
    arguments = {key: _decoded(value, tables) for key, value in entry.items() if key != "type"}
    # A default would hide a lost entry.
    if lost := set(inspect.signature(kind).parameters) - set(arguments) - LATER:
        raise ValueError(f"{name} lacks {', '.join(sorted(lost))}")
    return kind(**arguments)


def _decoded(value: Any, tables: list[np.ndarray]) -> Any:
    if isinstance(value, dict) and set(value) == {"table"}:
        if value["table"] not in range(len(tables)):
            raise ValueError("it lacks a table")
        return tables[value["table"]]
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return tuple(_decoded_module(item, tables) for item in value)
    return _decoded_module(value, tables) if isinstance(value, dict) else value
