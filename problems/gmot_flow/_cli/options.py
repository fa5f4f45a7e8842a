"""The options that several commands share."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click import option

from gmot_flow._model import MOST_STEPS

Command = Callable[..., None]


class _Number(click.FloatRange):
    """click's own range lets "nan" through."""

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        if not math.isfinite(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


POSITIVE = _Number(min=0, min_open=True)
PATH = click.Path(path_type=Path)
READING = (
    "nodes",
    "time_unit",
    "length_unit",
    "speed_unit",
    "encoding",
    "decimal",
    "turns",
    "columns",
)
"""The options of `network_options` that go to the readers."""


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for add in reversed(options):
            command = add(command)
        return command

    return decorate


def _columns(
    ctx: click.Context, param: click.Parameter, values: tuple[str, ...]
) -> dict[str, list[str]]:
    """A name may come again, as two tables may have different headings for it."""
    columns: dict[str, list[str]] = {}
    for value in values:
        name, _, theirs = map(str.strip, value.partition("="))
        if not (name and theirs):
            raise click.BadParameter(f"{value!r} is not NAME=THEIRS, as in capacity=CAP_AM.")
        columns.setdefault(name, []).append(theirs)
    return columns


job_options = _together(
    option("--step", default="1min", metavar="TIME", help="The length of a step, or auto."),
    option(
        "--horizon",
        type=click.IntRange(1, MOST_STEPS),
        metavar="STEPS",
        help="When all trips must have arrived. By default one is found.",
    ),
    option("--window", metavar="TIME", help="Spread departures evenly over this time."),
    option("--demand-scale", type=POSITIVE, default=1.0, help="Multiply all trips."),
    option(
        "--gap",
        type=_Number(0, 1, max_open=True),
        default=0.01,
        help="The proven relative distance from the optimum; 0 is exact.",
    ),
    option("--backend", metavar="NAME", help="One of those that `gmot info` lists."),
    option("--time-limit", type=_Number(0), metavar="SECONDS", help="Stop solving then."),
    option("--out", type=PATH, metavar="DIR", help="Write tables and a report there."),
    option("--resume", is_flag=True, help="Go on from the solution that --out holds."),
    option("--json", "as_json", is_flag=True, help="Print the summary as one object."),
)
network_options = _together(
    option(
        "--changes",
        type=PATH,
        metavar="FILE",
        help="Links' capacities for a time: link_id, start, end, capacity.",
    ),
    option("--turns", is_flag=True, help="Allow only the turns in GMNS's movement.csv."),
    option("--queue-room", is_flag=True, help="Let no more cars wait on a link than fit on it."),
    option("--skip-unreachable", is_flag=True, help="Leave out trips that have no route."),
    option("--time-unit", metavar="TIME", help="Of times in TNTP and CSV.  [default: 1min]"),
    option("--length-unit", metavar="UNIT", help="Of the links' lengths: m, km, ft or mi."),
    option("--speed-unit", metavar="UNIT", help="Of speeds in tables and GMNS: kph, mph or m/s."),
    option("--nodes", type=PATH, metavar="FILE", help="Node coordinates, for the map."),
    option(
        "--column",
        "columns",
        multiple=True,
        callback=_columns,
        metavar="NAME=THEIRS",
        help="Read your heading THEIRS as the column NAME; repeat it.",
    ),
    option("--encoding", metavar="NAME", help="Of text that is not Unicode, such as cp1251."),
    option("--decimal", type=click.Choice([".", ","]), help="Where the numbers do not show it."),
)


def car_equivalents(
    ctx: click.Context, param: click.Parameter, values: tuple[str, ...]
) -> dict[str, float]:
    """From truck=2, given again or joined by commas. A comma before a digit is a decimal mark."""
    sizes: dict[str, float] = {}
    for item in (item for value in values for item in re.split(r",(?![0-9]+\s*(?:,|$))", value)):
        name, _, size = (part.strip() for part in item.rpartition("="))
        if not name:
            raise click.BadParameter(f"{item!r} is not CLASS=X, as in truck=2.")
        if name.casefold() in map(str.casefold, sizes):
            raise click.BadParameter(f"{name!r} is given twice.")
        sizes[name] = POSITIVE.convert(size.replace(",", "."), param, ctx)
    return sizes
