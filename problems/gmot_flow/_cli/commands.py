"""The commands `gmot flow`, `gmot evacuate`, `gmot compare` and `gmot demo`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from gmot import ModelError
from gmot_flow import _roads
from gmot_flow._cli.job import Job, say
from gmot_flow._cli.options import (
    PATH,
    POSITIVE,
    READING,
    car_equivalents,
    job_options,
    network_options,
)
from gmot_flow._cli.rerun import Repeatable
from gmot_flow._roads import Inputs, city, draw_trips, read_changes, read_inputs, read_people

_SETTINGS = {"show_default": True}


@click.command(cls=Repeatable, context_settings=_SETTINGS)
@click.argument("network", type=PATH)
@click.argument("trips", type=PATH, required=False)
@job_options
@network_options
@click.option(
    "--car-equivalents",
    multiple=True,
    callback=car_equivalents,
    metavar="CLASS=X",
    help="The room that a class of vehicle takes, such as truck=2.",
)
@click.option("--matrix", metavar="NAME", help="The one OMX matrix or sheet of trips to read.")
@click.option("--random-trips", type=POSITIVE, metavar="TOTAL", help="Make up so many trips.")
@click.option("--seed", type=click.IntRange(0), default=0, help="For --random-trips.")
def flow(
    network: Path,
    trips: Path | None,
    changes: Path | None,
    random_trips: float | None,
    seed: int,
    **options: Any,
) -> None:
    """Route trips through a road network in the least total time.

    NETWORK is TNTP, a table or GIS layer of links, OSMnx GraphML or a GMNS folder. TRIPS is a
    list or a matrix, as TNTP, CSV, .xlsx or OMX; by default it is the folder's demand.csv, or the
    *_trips.tntp beside a *_net.tntp. A TIME has its unit: 36s, 2min, 1h.
    """
    if trips and random_trips:
        raise click.UsageError("Give TRIPS or --random-trips, not both.")
    reading = {name: options.pop(name) for name in (*READING, "matrix")}

    def load() -> Inputs:
        inputs = read_inputs(network, [] if random_trips else trips, **reading)
        if random_trips:
            drawn = draw_trips(inputs.roads, random_trips, seed)
            note = f"The trips are random, from seed {seed}: not real demand."
            inputs = replace(inputs, trips=drawn, notes=(*inputs.notes, note))
        if not inputs.trips:
            raise ModelError(
                f"There are no trips for {network}. Give a table with the columns origin, "
                "destination and trips as the second argument, or try --random-trips 1000."
            )
        return read_changes(inputs, changes) if changes else inputs

    Job(**options).run(network.resolve().name + ", with random trips" * bool(random_trips), load)


@click.command(cls=Repeatable, context_settings=_SETTINGS)
@click.argument("network", type=PATH)
@click.argument("people", type=PATH)
@click.option(
    "--exit",
    "exits",
    multiple=True,
    required=True,
    metavar="NODE",
    help="A node at which vehicles are safe. Give it once for each exit.",
)
@job_options
@network_options
def evacuate(
    network: Path, people: Path, exits: tuple[str, ...], changes: Path | None, **options: Any
) -> None:
    """Get every vehicle to an exit as soon as can be.

    NETWORK is as for `gmot flow`. PEOPLE is a table with the columns node and vehicles.
    """
    reading = {name: options.pop(name) for name in READING}

    def load() -> Inputs:
        inputs = read_people(read_inputs(network, [], **reading), people, exits)
        return read_changes(inputs, changes) if changes else inputs

    Job(**options).run(f"Evacuation of {network.resolve().name}", load)


@click.command()
@click.argument("base", type=PATH)
@click.argument("other", type=PATH)
@click.option("--out", type=PATH, metavar="DIR", help="Write a table and a map there.")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as one object.")
def compare(base: Path, other: Path, out: Path | None, as_json: bool) -> None:
    """Bound the change in total time between two studies.

    BASE and OTHER are folders that --out wrote.
    """
    comparison = _roads.compare(base, other)
    page, summary = out and comparison.write(out), comparison.summary
    for warning in summary["warnings"]:
        say(f"Warning: {warning}", err=True)
    say(json.dumps(summary, indent=2, allow_nan=False) if as_json else repr(comparison))
    if page:
        say(f"\nWrote {page}, with a table beside it.", err=as_json)


@click.command(cls=Repeatable, context_settings=_SETTINGS)
@job_options
@click.option("--seed", type=click.IntRange(0), default=0, help="For the trips and the map.")
def demo(seed: int, **options: Any) -> None:
    """Solve the morning rush of a generated city. It needs no data."""
    Job(**options).run("Demo city", lambda: Inputs(*city(seed)))
