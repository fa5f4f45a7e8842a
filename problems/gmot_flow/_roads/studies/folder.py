"""The folder of `--out`, in which only gmot's own, unchanged files are ever replaced."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import gmot
from gmot_flow._faces import FlowSolution

SOLUTION, REPORT, SUMMARY = "solution.gmot", "report.html", "summary.json"
TOTALS, GEOJSON = "link_totals.csv", "links.geojson"
_LEDGER = ".gmot-checksums"  # of every file that was written here


class OutFolder:
    """It is checked when made, so that a clash shows before the solve and not after."""

    def __init__(self, path: Path, names: Sequence[str], inputs: Sequence[Path]) -> None:
        self.path, self._inputs = path, inputs
        if path.exists() and not path.is_dir():
            raise gmot.ModelError(f"--out {path} is a file. Name a folder.")
        for name in names:
            self._require_replaceable(path / name)
        with self.staging():  # proves that the folder can be written
            pass

    def earlier_solution(self) -> FlowSolution:
        path = self.path / SOLUTION
        earlier = gmot.load(path) if path.exists() else None
        if not isinstance(earlier, FlowSolution):
            raise gmot.ModelError(f"{self.path} holds no solution to resume. Leave out --resume.")
        return earlier

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """A scratch folder, whose files move into this one if the block ends without an error."""
        self.path.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=self.path, prefix=".gmot-") as scratch:
            yield Path(scratch)
            for draft in sorted(Path(scratch).iterdir()):
                self._require_replaceable(self.path / draft.name)
                with (self.path / _LEDGER).open("a", encoding="utf-8") as ledger:
                    ledger.write(_entry(draft) + "\n")
                draft.replace(self.path / draft.name)

    def discard(self, name: str) -> None:
        """Remove what an earlier run wrote and this one does not, lest it be taken for new."""
        self._require_replaceable(self.path / name)
        (self.path / name).unlink(missing_ok=True)

    def _require_replaceable(self, path: Path) -> None:
        if not path.exists() and not path.is_symlink():
            return
        if path.exists() and any(path.samefile(source) for source in self._inputs):
            reason = "is an input of this run"
        elif not path.is_file() or not is_as_written(path):
            reason = "was not written by gmot, or has been changed since"
        else:
            return
        raise gmot.ModelError(
            f"--out would replace {path}, which {reason}. Move it, or name another folder."
        )


def is_as_written(path: Path) -> bool | None:
    """None if its folder has no ledger, as when only the visible files were copied."""
    ledger = path.with_name(_LEDGER)
    if not ledger.exists():
        return None
    return _entry(path) in ledger.read_text("utf-8", "replace").splitlines()


def _entry(path: Path) -> str:
    with path.open("rb") as file:
        return f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {path.name}"
