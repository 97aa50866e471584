"""What the messages of every reader share."""

import contextlib
import os
from collections.abc import Iterator

from riskjax.errors import InputError


@contextlib.contextmanager
def naming(source: str | os.PathLike[str]) -> Iterator[None]:
    """Puts a file's name before the errors that concern it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def listing(names: list[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
