"""Replacing several files of a folder at once: all of them, or none."""

import os
import re
import secrets
import shutil
import signal
import socket
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from gmot import ModelError

_STOPS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


class _WriteError(ModelError, OSError):
    """A caller may catch it as gmot's error or as the system's."""


class Swap:
    """A list of renames that `swapping` carries out. New files are first written to `drafts`."""

    def __init__(self, scratch: Path) -> None:
        self.drafts, self._displaced = scratch / "new", scratch / "old"
        self.moves: list[tuple[Path, Path]] = []

    def remove(self, path: Path) -> None:
        if path.is_dir():
            raise ModelError(f"{path} is a folder, so no file can be written there. Move it away.")
        if os.path.lexists(path):
            self.moves.append((path, self._displaced / f"{len(self.moves)}-{path.name}"))

    def move(self, source: Path, target: Path) -> None:
        """Plan a move. An earlier call must have removed or moved whatever is at `target`."""
        self.moves.append((source, target))

    def place(self, name: str, target: Path) -> None:
        """Move a draft to `target`. It takes the rights of the file that it replaces."""
        with (self.drafts / name).open("r+b") as file:
            os.fsync(file.fileno())  # some file systems report a full disk only now
        if target.exists():
            shutil.copymode(target, self.drafts / name)
        self.move(self.drafts / name, target)


@contextmanager
def swapping(folder: Path) -> Iterator[Swap]:
    """Make the moves of the `Swap` when the block ends. After any failure, nothing has changed.

    The scratch folder is an ordinary one. `tempfile` would give it rights for its owner alone,
    which on Windows its files keep when they are moved out.
    """
    scratch = folder / f"{_prefix()}{os.getpid()}-{secrets.token_hex(4)}"
    swap, began_moving = Swap(scratch), False
    try:
        swap.drafts.mkdir(parents=True)
        _remove_abandoned(folder)
        yield swap
        with _uninterrupted():
            began_moving = True
            failure = _carry_out(swap.moves, scratch)
            shutil.rmtree(scratch, ignore_errors=True)  # not reached if it holds the only copies
        if failure:
            raise failure
    except (ModelError, OSError) as error:
        cause = error.__cause__ if isinstance(error, ModelError) else error
        if not isinstance(cause, OSError) or (began_moving and cause is not error):
            raise
        raise unwritable(_culprit(cause, swap, folder), cause) from cause
    finally:
        if not began_moving:
            with _uninterrupted():
                shutil.rmtree(scratch, ignore_errors=True)


def unwritable(path: Path, error: OSError) -> ModelError:
    return _WriteError(
        f"Cannot write {path}: {error.strerror or error}. No file was replaced. Close any "
        "program that has it open, make room on the disk, or name another folder."
    )


def _carry_out(moves: list[tuple[Path, Path]], scratch: Path) -> BaseException | None:
    """If a move fails, undo those before it and return its error. Only a failed undoing raises."""
    begun, made = [], []
    try:
        for source, target in moves:
            if not target.parent.exists():
                target.parent.mkdir()
                made.append(target.parent)
            begun.append((source, target))
            source.replace(target)
    except BaseException as failure:
        if isinstance(failure, OSError) and begun and not failure.filename:
            failure.filename = str(begun[-1][0])
        _undo(begun, scratch)
        for folder in made:
            with suppress(OSError):
                folder.rmdir()
        return failure
    return None


def _undo(moves: list[tuple[Path, Path]], scratch: Path) -> None:
    for source, target in reversed(moves):
        try:
            if not os.path.lexists(source):
                target.rename(source)
        except OSError as error:
            raise ModelError(
                f"Writing failed, and {target} cannot be moved back: {error.strerror}. The earlier "
                f"files that are missing are kept in {scratch / 'old'}. Copy them from there."
            ) from error


def _culprit(error: OSError, swap: Swap, folder: Path) -> Path:
    """Return the path to name in an error: one that the user knows, and not one of the drafts."""
    if not isinstance(error.filename, str | Path):
        return folder
    path = Path(error.filename)
    if not path.is_relative_to(swap.drafts.parent):
        return path
    drafted = path.parent == swap.drafts and not path.name.startswith(".")
    return folder / path.name if drafted else folder


def _prefix() -> str:
    """Return how this machine's scratch folders begin, to tell them apart on a shared drive."""
    return f".gmot-{zlib.crc32(socket.gethostname().encode()):08x}-"


def _remove_abandoned(folder: Path) -> None:
    """Delete the drafts of processes that were killed. A folder with displaced files stays."""
    for scratch in folder.glob(f"{_prefix()}*"):
        owner = re.fullmatch(r"([0-9]{1,9})-[0-9a-f]{8}", scratch.name.removeprefix(_prefix()))
        if owner and not psutil.pid_exists(int(owner[1])) and not (scratch / "old").exists():
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and requests to terminate until the block has ended."""
    received: list[int] = []
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for stop in _STOPS:
            if signal.getsignal(stop) is not None:  # one set outside Python cannot be restored
                handlers[stop] = signal.signal(stop, lambda number, _: received.append(number))
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        for number in received[:1]:
            signal.raise_signal(number)
