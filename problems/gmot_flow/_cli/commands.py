"""The commands `gmot flow` and `gmot demo`."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from gmot import ModelError
from gmot_flow._cli.job import Job
from gmot_flow._model import MOST_STEPS
from gmot_flow._roads import Inputs, city, draw_trips, read_inputs

_PATH = click.Path(path_type=Path)


class _Number(click.FloatRange):
    """click's own range lets "nan" through."""

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        if not math.isfinite(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


_POSITIVE = _Number(min=0, min_open=True)


def _model_options(command: Callable[..., None]) -> Callable[..., None]:
    """The fields of a `Job`."""
    option = click.option
    for decorate in reversed(
        [
            option("--step", default="1min", metavar="TIME", help="The length of a step."),
            option(
                "--horizon",
                type=click.IntRange(1, MOST_STEPS),
                metavar="STEPS",
                help="When all trips must have arrived. By default one is found.",
            ),
            option("--window", metavar="TIME", help="Spread departures evenly over this time."),
            option("--demand-scale", type=_POSITIVE, default=1.0, help="Multiply all trips."),
            option(
                "--gap",
                type=_Number(0, 1, max_open=True),
                default=0.01,
                help="The proven relative distance from the optimum; 0 is exact.",
            ),
            option("--backend", metavar="NAME", help="One of those that `gmot info` lists."),
            option("--time-limit", type=_Number(0), metavar="SECONDS", help="Stop solving then."),
            option("--out", type=_PATH, metavar="DIR", help="Write tables and a report there."),
            option("--resume", is_flag=True, help="Go on from the solution that --out holds."),
            option("--json", "as_json", is_flag=True, help="Print the summary as one object."),
        ]
    ):
        command = decorate(command)
    return command


@click.command(context_settings={"show_default": True})
@click.argument("network", type=_PATH)
@click.argument("trips", type=_PATH, required=False)
@_model_options
@click.option("--skip-unreachable", is_flag=True, help="Leave out trips that have no route.")
@click.option("--time-unit", metavar="TIME", help="Of times in TNTP and CSV.  [default: 1min]")
@click.option("--length-unit", metavar="UNIT", help="Of lengths in GMNS: m, km, ft or mi.")
@click.option("--nodes", type=_PATH, metavar="FILE", help="Node coordinates, for the map.")
@click.option("--encoding", metavar="NAME", help="Of text that is not Unicode, such as cp1251.")
@click.option("--decimal", type=click.Choice([".", ","]), help="Where the numbers do not show it.")
@click.option("--random-trips", type=_POSITIVE, metavar="TOTAL", help="Make up so many trips.")
@click.option("--seed", type=click.IntRange(0), default=0, help="For --random-trips.")
def flow(
    network: Path,
    trips: Path | None,
    time_unit: str | None,
    length_unit: str | None,
    nodes: Path | None,
    encoding: str | None,
    decimal: str | None,
    random_trips: float | None,
    seed: int,
    **options: Any,
) -> None:
    """Route trips through a road network in the least total time.

    NETWORK is a TNTP, CSV or OSMnx GraphML file, or a GMNS folder. TRIPS is a TNTP or CSV file;
    by default it is the folder's demand.csv, or the *_trips.tntp beside a *_net.tntp.
    A TIME has its unit: 36s, 2min, 1h.
    """
    if trips and random_trips:
        raise click.UsageError("Give TRIPS or --random-trips, not both.")

    def load() -> Inputs:
        inputs = read_inputs(
            network,
            [] if random_trips else trips,
            nodes=nodes,
            time_unit=time_unit,
            length_unit=length_unit,
            encoding=encoding,
            decimal=decimal,
        )
        if random_trips:
            drawn = draw_trips(inputs.roads, random_trips, seed)
            note = f"The trips are random, from seed {seed}: not real demand."
            inputs = replace(inputs, trips=drawn, notes=(*inputs.notes, note))
        if not inputs.trips:
            raise ModelError(
                f"There are no trips for {network}. Give a table with the columns origin, "
                "destination and trips as the second argument, or try --random-trips 1000."
            )
        return inputs

    Job(**options).run(network.resolve().name, load)


@click.command(context_settings={"show_default": True})
@_model_options
@click.option("--seed", type=click.IntRange(0), default=0, help="For the trips and the map.")
def demo(seed: int, **options: Any) -> None:
    """Solve the morning rush of a generated city. It needs no data."""
    Job(**options).run("Demo city", lambda: Inputs(*city(seed)))
