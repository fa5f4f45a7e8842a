"""Writing a file in one step, so that a failure leaves what was there."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gmot._basics.errors import ModelError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write a file in one step, so that a failure or Ctrl-C leaves what was there before.

    Args:
        path: the file to write, as a `Path`. Its folder is made if it does not exist.

    Yields:
        The path of a new, empty file. It takes the place of `path` if the block ends without an
        error, and is removed otherwise.

    Raises:
        ModelError: if `path` is a folder, or no file can be made beside it.

    Example:
        >>> import pathlib, tempfile
        >>> from gmot.extension import replacing
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "notes.txt")
        ...     with replacing(path) as draft:
        ...         _ = draft.write_text("done")
        ...     print(path.read_text())
        done
    """
    if path.is_dir():
        raise ModelError(f"{path} is a folder, so no file can be written there. Use another name.")
    draft = path.with_name(f".{path.stem[:100]}.{secrets.token_hex(4)}.tmp{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(exist_ok=False)
    except OSError as error:
        raise ModelError(f"Cannot write {path}: {error.strerror}. Use another folder.") from error
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            draft.chmod(path.stat().st_mode)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
