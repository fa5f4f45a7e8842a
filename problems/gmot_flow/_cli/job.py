"""One run of the command line, from the inputs to the exit status."""

import json
import math
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click

import gmot
from gmot_flow._cli.folder import REPORT, SOLUTION, SUMMARY, OutFolder
from gmot_flow._cli.summary import figures, remarks, text
from gmot_flow._faces import FlowSolution, can_resume
from gmot_flow._model import MOST_STEPS
from gmot_flow._roads import Inputs, Settings, Stepped

_NOT_CONVERGED = 3  # 1 is an error, and 2 is click's for a wrong usage
_GROWTH = 1.5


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
    _warnings: list[str] = field(default_factory=list, init=False)
    _history: list[gmot.Progress] = field(default_factory=list, init=False)

    def run(self, title: str, load: Callable[[], Inputs]) -> None:
        if self.resume and not self.out:
            raise click.UsageError("--resume needs the --out of the earlier run.")
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.simplefilter("ignore", gmot.ConvergenceWarning)  # reworded for the shell
            warnings.showwarning = lambda message, *_, **__: self._warn(str(message))
            converged = self._run(title, load())
        if not converged:
            sys.exit(_NOT_CONVERGED)

    def _run(self, title: str, inputs: Inputs) -> bool:
        stepped = Stepped(
            inputs,
            Settings(
                step=self.step,
                window=self.window,
                demand_scale=self.demand_scale,
                skip_unreachable=self.skip_unreachable,
            ),
        )
        folder = OutFolder(self.out, inputs.files) if self.out else None
        earlier = folder.earlier_solution() if folder and self.resume else None
        started = time.monotonic()
        result = self._solve(stepped, earlier, started + (self.time_limit or 0))
        seconds = time.monotonic() - started
        if folder:  # first, as it is the one thing that cannot be made again quickly
            with folder.staging() as stage:
                gmot.save(result, stage / SOLUTION)
        if not (converged := result.status == "converged"):
            self._warn(self._stopped_early(result))

        summary = figures(stepped, result, seconds)
        summary |= {"notes": list(inputs.notes), "warnings": self._warnings}
        as_json = json.dumps(summary, indent=2, allow_nan=False)
        click.echo(as_json if self.as_json else text(title, summary))
        if folder:
            with folder.staging() as stage:
                (stage / SUMMARY).write_text(as_json + "\n", "utf-8")
                result.write_tables(stage)
                result.write_report(
                    stage / REPORT,
                    title=title,
                    step_minutes=stepped.clock.step,
                    notes=[*self._warnings, *remarks(summary)],
                    history=self._history,
                )
            click.echo(f"\nWrote {folder.path / REPORT}, with tables beside it.", err=self.as_json)
        return converged

    def _solve(self, stepped: Stepped, earlier: FlowSolution | None, until: float) -> FlowSolution:
        """Every trip has a route and may wait, so a long enough horizon always works."""
        fixed = self.horizon or (earlier.problem.horizon if earlier else None)
        horizon = fixed or stepped.likely_horizon()
        while True:
            self._history.clear()
            options: dict[str, Any] = {"gap": self.gap, "backend": self.backend, "init": earlier}
            if self.time_limit is not None:
                options["time_limit"] = max(0.0, until - time.monotonic())
            problem = stepped.problem(horizon)
            if earlier and not can_resume(problem, earlier):
                raise gmot.ModelError(
                    f"The solution in {self.out} is of another network, set of zones, step, "
                    "window or horizon. Repeat the earlier command, or leave out --resume."
                )
            try:
                return gmot.solve(problem, callback=self._history.append, **options)
            except gmot.InfeasibleError:
                if fixed or horizon == MOST_STEPS:
                    raise
            horizon = min(math.ceil(horizon * _GROWTH), MOST_STEPS)
            click.echo(f"The trips do not fit. Trying a horizon of {horizon} steps.", err=True)

    def _warn(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.append(message)
            click.echo(f"Warning: {message}", err=True)

    def _stopped_early(self, result: FlowSolution) -> str:
        return (
            f"The solve stopped early ({result.status}), so the flow may exceed capacities and "
            "its cost is not proven. "
            + (
                f"It is kept in {self.out}: add --resume to the same command to go on."
                if self.out
                else "With --out, such a run can be resumed."
            )
        )
