"""One run of the command line, from the inputs to the exit status."""

import json
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import click

from gmot_flow._cli.rerun import with_step
from gmot_flow._roads import (
    REPORT,
    Inputs,
    Settings,
    Stepped,
    out_folder,
    solve,
    stopped_early,
    text,
    write_results,
)

_NOT_CONVERGED = 3  # 1 is an error, and 2 is click's for a wrong usage


def say(message: str, *, err: bool = False) -> None:
    """Print, with escapes for the letters that the console cannot show."""
    encoding = getattr(sys.stderr if err else sys.stdout, "encoding", None) or "utf-8"
    click.echo(message.encode(encoding, "backslashreplace").decode(encoding), err=err)


@dataclass
class Job:
    step: str
    horizon: int | None
    window: str | None
    demand_scale: float
    gap: float
    backend: str | None
    time_limit: float | None
    out: Path | None
    resume: bool
    as_json: bool
    skip_unreachable: bool = False
    car_equivalents: dict[str, float] | None = None
    queue_room: bool = False
    _warnings: list[str] = field(default_factory=list, init=False)

    def run(self, title: str, load: Callable[[], Inputs]) -> None:
        if self.resume and not self.out:
            raise click.UsageError("--resume needs the --out of the earlier run.")
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: self._warn(str(message))
            converged = self._run(title, load())
        if not converged:
            sys.exit(_NOT_CONVERGED)

    def _run(self, title: str, inputs: Inputs) -> bool:
        stepped = Stepped(
            inputs,
            Settings(
                self.step,
                self.window,
                self.demand_scale,
                self.skip_unreachable,
                self.car_equivalents,
                self.queue_room,
            ),
        )
        folder = out_folder(self.out, inputs) if self.out else None
        outcome = solve(
            stepped,
            horizon=self.horizon,
            gap=self.gap,
            backend=self.backend,
            time_limit=self.time_limit,
            earlier=folder.earlier_solution() if folder and self.resume else None,
            say=lambda line: say(line, err=True),
        )
        for warning in outcome.warnings:
            self._warn(warning)
        if not (converged := outcome.solution.status == "converged"):
            self._warn(f"{stopped_early(outcome.summary)} {self._how_to_resume()}")
        outcome.warnings = self._warnings
        if stepped.coarse and stepped.coarse.option:
            outcome.better_command = with_step(stepped.coarse.option)

        as_json = json.dumps(outcome.summary, indent=2, allow_nan=False)
        say(as_json if self.as_json else text(title, outcome))
        if folder:
            if refuge := write_results(folder, outcome, title):
                say(f"The finished run that was in {folder.path} is now in {refuge}.", err=True)
            say(f"\nWrote {folder.path / REPORT}, with tables beside it.", err=self.as_json)
        return converged

    def _warn(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.append(message)
            say(f"Warning: {message}", err=True)

    def _how_to_resume(self) -> str:
        if self.out:
            return f"It is kept in {self.out}: add --resume to the same command to go on."
        return "With --out, such a run can be resumed."
