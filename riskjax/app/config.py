"""A run as TOML: one command's settings, with a list in place of a value for each that is swept, and named cases."""

import contextlib
import json
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from riskjax.app.cases import expanded, folded
from riskjax.app.record import Record, anchor, is_path, located, parsed_record, relative
from riskjax.app.settings import COMMANDS, Command
from riskjax.app.wording import nearest
from riskjax.data.grids import decode
from riskjax.errors import InputError, naming

VERSION = 2
# For each earlier version, the defaults that the next one changed, by command.
OLD_DEFAULTS: dict[int, dict[str, dict[str, Any]]] = {
    1: {
        "frontier": {"match": "likelihood"},
        "risk": {"match": "likelihood", "shrinkage": "auto"},
        "backtest": {"match": "likelihood", "calibrate": False},
    }
}
MAX_BYTES = 10_000_000
# tomllib's time and memory grow with the square of a key's depth.
MAX_DEPTH = 32
DEEP_KEY = re.compile(
    rf"""(?:^|[\[{{,])(?:[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.){{{MAX_DEPTH}}}""", re.M
)
PATHS = ("files", "weights", "previous", "factors", "sectors", "trade", "benchmark", "expected_returns", "out")


class Run(NamedTuple):
    """One or more sets of settings, and the keys in which they differ."""

    cases: list[Command]
    swept: tuple[str, ...] = ()
    config: Path | None = None
    warnings: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    """For each case, the name of its `[[cases]]` table, if there are any."""
    strict: bool = False
    record: Record = Record()
    """Of the run that wrote the config."""

    @property
    def is_sweep(self) -> bool:
        return bool(self.swept or self.names)

    @property
    def folder(self) -> Path | None:
        return None if self.cases[0].out is None else Path(self.cases[0].out).expanduser()


def read_config(path: Path, **given: Any) -> Run:
    """The run that a file describes. What is `given` replaces the file's own."""
    with naming(path):
        return _run(_parsed(path), _as_toml(given), path)


def from_dict(values: Mapping[str, Any], **given: Any) -> Run:
    return _run(_as_toml(values), _as_toml(given), None)


def _run(values: dict[str, Any], given: dict[str, Any], path: Path | None) -> Run:
    version, command, folder = _version(values), _command(values), path.parent if path else Path()
    record, tables = parsed_record(values.pop("record", {}), anchor(folder)), values.pop("cases", None)
    kept = {key: value for key, value in _old_defaults(version or 1, command).items() if key not in values}

    def with_paths(table: dict[str, Any]) -> dict[str, Any]:
        starts = dict.fromkeys(PATHS, anchor(folder)) | {"out": folder}
        return {key: located(value, starts[key]) if key in PATHS else value for key, value in table.items()}

    values = with_paths(values | kept) | given
    if not isinstance(strict := values.pop("strict", False), bool):
        raise InputError(f"strict is {strict!r:.40}, but it must be true or false.")
    cases, swept, names = expanded(command, values, tables, with_paths)
    if path and (swept or names) and "out" not in values:  # A sweep needs a place to keep its finished cases.
        cases = [case.model_copy(update={"out": str(folder / "results" / path.stem)}) for case in cases]
    warnings = (_unversioned(path or "The config", kept),) if version is None else ()
    return Run(cases, swept, path, warnings, names, strict, record)


def to_toml(run: Run, folder: Path, record: Record | None = None) -> str:
    """A config in `folder` that repeats the run there. Defaults are written out, since a release may change them."""
    import tomli_w

    def with_paths(table: dict[str, Any]) -> dict[str, Any]:
        return {key: relative(value, folder) if key in PATHS else value for key, value in table.items()}

    shared, tables = folded(run.cases, run.swept, run.names)
    head = tomli_w.dumps({"version": VERSION, "command": run.cases[0].name})
    body = tomli_w.dumps({**with_paths(shared), **({"strict": True} if run.strict else {}), "out": "."})
    # Each under its heading, where the library would put a short one on a line.
    for table in tables:
        text = tomli_w.dumps({"cases": with_paths(table)})
        body += "\n" + text.replace("[cases]", "[[cases]]", 1)
    return head + (record.to_toml(folder) if record else "") + body


def inputs(settings: Command) -> list[str]:
    """The files and samples that a run reads."""
    others: list[Any] = [getattr(settings, key, None) for key in PATHS if key != "out"]
    return [*settings.files, *filter(is_path, others)]


def input_files(settings: Command) -> list[Path]:
    """The user's files that a run reads."""
    return [Path(os.path.expanduser(name)) for name in inputs(settings) if is_path(name)]


def recorded_in(folder: Path) -> Record:
    """The record of the run whose results a folder holds, which is empty if none can be read."""
    with contextlib.suppress(InputError):
        if (folder / "run.toml").is_file():
            return parsed_record(_parsed(folder / "run.toml").get("record", {}), anchor(folder))
    return Record()


def config_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"It cannot be opened: {error.strerror}. Check the path.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"It exceeds {MAX_BYTES // 10**6} MB, so it is no config. Name data files under `files`.")
    return decode(content)[0]


def _parsed(path: Path) -> dict[str, Any]:
    text = config_text(path).replace("\r\n", "\n").replace("\r", "\n")
    if deep := DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"The key on line {line} is over {MAX_DEPTH} levels deep. No setting has more than 4.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "Put a Windows path in single quotes." if "\\" in text else 'Write lines such as model = "nig".'
        if pasted := re.search("[\u00a0\u2018\u2019\u201c\u201d]", text):
            hint += f" It holds a {unicodedata.name(pasted[0]).lower()}, as pasted text may: type a plain one."
        raise InputError(f"It is not valid TOML: {error}. {hint}") from None


def _as_toml(value: Any) -> Any:
    """Python's values as a file would give them: paths as text, a Series as a table, and any sequence as a list."""
    if hasattr(value, "items"):
        return {str(key): _as_toml(item) for key, item in value.items() if item is not None}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple | range):
        return [_as_toml(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _version(values: dict[str, Any]) -> int | None:
    version = values.pop("version", None)
    if version is not None and str(version) not in map(str, range(1, VERSION + 1)):
        raise InputError(f"Its version is {version!r:.40}, but this riskjax reads 1 to {VERSION}. Upgrade riskjax.")
    return version and int(version)


def _old_defaults(version: int, command: type[Command]) -> dict[str, Any]:
    """What brings a config of this version up to date: the defaults that it had, where they have since changed."""
    changes = [OLD_DEFAULTS[earlier].get(command.name, {}) for earlier in range(version, VERSION)]
    return {key: value for change in reversed(changes) for key, value in change.items()}


def _unversioned(path: Path | str, kept: dict[str, Any]) -> str:
    defaults = ", ".join(f"{key} = {json.dumps(value)}" for key, value in kept.items())
    return (
        f"{path} states no version, so it keeps the defaults of version 1{f' ({defaults})' * bool(kept)}. "
        f"Put version = {VERSION} at the top for today's, or version = 1 to keep those."
    )


def _command(values: dict[str, Any]) -> type[Command]:
    name = values.pop("command", None)
    if name is None:
        raise InputError(f'It names no command. Add command = "frontier", or one of {", ".join(COMMANDS)}, at the top.')
    if not isinstance(name, str) or name not in COMMANDS:
        raise InputError(f"There is no command {name!r:.60}. {nearest(str(name), list(COMMANDS))}")
    return COMMANDS[name]
