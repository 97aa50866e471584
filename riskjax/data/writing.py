"""Files are written whole or not at all."""

import contextlib
import os
import uuid
from collections.abc import Mapping
from pathlib import Path

from riskjax.errors import InputError


def write_files(texts: Mapping[Path, str]) -> None:
    """Every text is on the disk before any takes its place, so a failure leaves the earlier files as they were."""
    drafts = {path: path.parent / f".{uuid.uuid4().hex}.part" for path in texts}
    try:
        for path, draft in drafts.items():
            if path.is_dir():
                raise InputError(f"Cannot write {path}: a folder has that name. Choose another place.")
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("xb") as file:
                file.write(texts[path].encode("utf-8", "backslashreplace"))
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()
