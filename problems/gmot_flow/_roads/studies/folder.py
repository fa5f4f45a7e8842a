"""The folder of `--out`. It holds one whole run, and only gmot's unchanged files are replaced."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import gmot
from gmot_flow._faces import FlowSolution
from gmot_flow._roads.studies.ledger import LEDGER, entries, entry_of, name_in, write_ledger
from gmot_flow._views import FILES, PATHS, Swap, swapping, unwritable

SOLUTION, REPORT, SUMMARY = "solution.gmot", "report.html", "summary.json"
TOTALS, GEOJSON = "link_totals.csv", "links.geojson"
RUN = (SOLUTION, REPORT, TOTALS, GEOJSON, PATHS, *FILES, SUMMARY)
"""A run's entries in the ledger start with the solution's. The summary is the last to arrive."""

_PREVIOUS = "previous"
_SET_ASIDE = "# A run that stopped early displaced these files."


class OutFolder:
    """A folder for results. It is checked when made, so that a clash shows before the solve.

    `names` are all the files that a run can have. Those that a run does not write are removed.
    """

    def __init__(self, path: Path, names: Sequence[str], inputs: Sequence[Path]) -> None:
        self.path, self._names, self._inputs = path, names, inputs
        if path.exists() and not path.is_dir():
            raise gmot.ModelError(f"--out {path} is a file. Name a folder.")
        with swapping(path):  # this proves that the folder can be written
            self._require_replaceable()

    def earlier_solution(self) -> FlowSolution:
        path = self.path / SOLUTION
        earlier = gmot.load(path) if path.exists() else None
        if not isinstance(earlier, FlowSolution):
            raise gmot.ModelError(f"{self.path} holds no solution to resume. Leave out --resume.")
        return earlier

    def refuge(self) -> Path | None:
        """Where to keep the finished run that is here, or None if there is none.

        That is `previous`, or `previous-2` and so on if something of the user's is in the way.
        """
        if not self._holds_finished_run():
            return None
        names = (_PREVIOUS if n == 1 else f"{_PREVIOUS}-{n}" for n in count(1))
        return next(self.path / name for name in names if self._is_free(self.path / name))

    @contextmanager
    def staging(self, refuge: Path | None = None) -> Iterator[Path]:
        """A scratch folder, whose files replace the run that is here if the block ends well.

        All old files leave before a new one comes, so not even a crash mixes two runs.
        """
        with swapping(self.path) as swap:
            yield swap.drafts
            self._require_replaceable()
            drafts = [name for name in self._names if (swap.drafts / name).exists()]
            if refuge:
                self._set_aside(swap, refuge)
            else:
                for path in self._present(self.path):
                    swap.remove(path)
            lines = self._other_entries(self.path) + [entry_of(swap.drafts / n) for n in drafts]
            write_ledger(swap.drafts / LEDGER, lines)
            swap.remove(self.path / LEDGER)
            for name in (LEDGER, *drafts):
                swap.place(name, self.path / name)

    def _set_aside(self, swap: Swap, refuge: Path) -> None:
        own = [line for line in entries(self.path) if name_in(line) in self._names]
        write_ledger(swap.drafts / _PREVIOUS, [_SET_ASIDE, *self._other_entries(refuge), *own])
        for path in (*self._present(refuge), refuge / LEDGER):
            swap.remove(path)
        swap.place(_PREVIOUS, refuge / LEDGER)
        for path in self._present(self.path):
            swap.move(path, refuge / path.name)

    def _present(self, folder: Path) -> list[Path]:
        return [folder / name for name in reversed(self._names) if os.path.lexists(folder / name)]

    def _other_entries(self, folder: Path) -> list[str]:
        """Return the ledger's lines for other files, such as a comparison's beside a study."""
        return [line for line in entries(folder) if name_in(line) not in ("", *self._names)]

    def _holds_finished_run(self) -> bool:
        summary, solution = self.path / SUMMARY, self.path / SOLUTION
        self._require_replaceable()
        if summary.exists() and json.loads(summary.read_text("utf-8"))["status"] == "converged":
            return True
        if summary.exists() and not _strays(self.path):
            return False
        return solution.exists() and self.earlier_solution().status == "converged"

    def _is_free(self, refuge: Path) -> bool:
        if not os.path.lexists(refuge):
            return True
        if refuge.is_symlink() or not refuge.is_dir():
            return False
        present = self._present(refuge)
        return not present or (
            _SET_ASIDE in entries(refuge) and not any(map(self._objection, present))
        )

    def _require_replaceable(self) -> None:
        for path in reversed(self._present(self.path)):
            try:
                reason = self._objection(path)
                if not reason and os.name == "nt":
                    path.rename(path)  # this fails if a program has the file open
            except OSError as error:
                raise unwritable(path, error) from error
            if reason:
                raise gmot.ModelError(
                    f"--out would replace {path}, which {reason}. Move it, or name another folder."
                )

    def _objection(self, path: Path) -> str | None:
        if path.exists() and any(s.exists() and path.samefile(s) for s in self._inputs):
            return "is an input of this run"
        if not path.is_file() or entry_of(path) not in entries(path.parent):
            return "was not written by gmot, or has been changed since"
        return None


def require_one_run(folder: Path) -> None:
    if strays := _strays(folder):
        raise gmot.ModelError(
            f"{folder} does not hold one whole run, so nothing can be proven from it: {strays[0]} "
            "has been changed since gmot wrote it, or is of another run. Move it away, and repeat "
            "that run with --resume."
        )


def _strays(folder: Path) -> list[Path]:
    """The files that are not those of the last run in the ledger.

    Earlier releases added each run to the ledger, file by file, and could stop half way.
    """
    lines = entries(folder)
    starts = [number for number, line in enumerate(lines) if name_in(line) == SOLUTION]
    last_run = lines[max(starts, default=0) :]
    present = [folder / name for name in RUN if (folder / name).is_file()]
    is_recorded = any(name_in(line) in RUN for line in lines)
    return [path for path in present if is_recorded and entry_of(path) not in last_run]
