"""The times of GMNS links: their own column, or length over speed in units that must be found."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping

import numpy as np

from gmot.extension import Floats
from gmot_flow._roads.readers import speed_limits
from gmot_flow._roads.readers.gmns_uses import kinds_in
from gmot_flow._roads.readers.kinds import usual_on
from gmot_flow._roads.readers.lengths import LengthCheck, may_be_degrees, metres_apart
from gmot_flow._roads.readers.plain import Units, minutes_in, unit_in
from gmot_flow._roads.readers.roads import Positions
from gmot_flow._roads.readers.systems import DEGREES, crs_of
from gmot_flow._roads.readers.table import Row, Table
from gmot_flow._roads.units import KM_PER_HOUR, METRES

Ends = list[tuple[Hashable, Hashable]]

_METRIC_PROGRAMS = {"osm_way_id", "from_biway", "vdf_length_mi"}  # columns that only they write
_LEADING = re.compile(r"[0-9]+(?:\.[0-9]+)?")
_LONGEST_TYPICAL = 50  # miles or kilometres
_TIMES_AGREE = 0.1
_SET_LENGTH = "--length-unit (length_unit=) sets the unit."
_SET_SPEED = "--speed-unit (speed_unit=) sets the unit."


def minutes_and_metres(
    links: Table, ends: Ends, positions: Positions, config: Row, units: Units, counts: Counter[str]
) -> tuple[Floats, Floats]:
    """Return each link's time and length.

    A length is NaN where there is none, and where nothing shows its unit.
    """
    own = links.numbers("time", gaps=True, endless=True) * minutes_in(links, None)
    length, speed = (links.numbers(column, gaps=True) for column in ("length", "free_speed"))
    # Programs write 0 for a time that they have not worked out.
    needed = np.isnan(own) | ((own == 0) & (length > 0) & (speed > 0))
    if (stopped := needed & (speed == 0)).any():
        first = Row(links, int(stopped.argmax()))
        raise first.error("free_speed", "Give a speed above 0, or remove the link.")
    spans = [(*pair, far) for pair, far in zip(ends, length.tolist(), strict=True) if far >= 0]
    finder = _UnitFinder(links, config, LengthCheck(spans, positions), units, bool(needed.any()))
    length_unit = finder.length_unit(float(np.median([s[2] for s in spans])) if spans else 0.0)
    metres = length * METRES[length_unit]
    km_per_hour = speed * KM_PER_HOUR[finder.speed_unit(length_unit)]
    if links.has("free_speed_raw") and not (units.speed or "free_speed" in links.units):
        km_per_hour = _with_raw_speeds(links, speed, km_per_hour, counts)

    if unmeasured := np.flatnonzero(needed & np.isnan(length)).tolist():
        metres[unmeasured] = _straight_lines(links, unmeasured, ends, positions, config)
        counts["No value for length, so the straight line between the nodes"] = len(unmeasured)
    kinds = kinds_in(links)
    for row in np.flatnonzero(needed & np.isnan(km_per_hour)).tolist():
        kind, usual = usual_on([kinds[row]])
        km_per_hour[row] = usual.km_per_hour
        counts[f"Default speed of {usual.km_per_hour} km/h ({kind})"] += 1
    driven = metres / 1000 / np.where(km_per_hour > 0, km_per_hour, np.nan) * 60
    if differing := np.count_nonzero(~needed & (np.abs(driven - own) > _TIMES_AGREE * driven)):
        links.reader.warn(
            f"{links.source}: the times in {links.headings['time']} are used. On {differing:,} "
            f"links they differ by more than {_TIMES_AGREE:.0%} from length over free_speed."
        )
    is_known = needed.any() or finder.has_evidence_for(length_unit)
    return np.where(needed, driven, own), np.where(is_known, metres, np.nan)


def is_from_metric_program(links: Table) -> bool:
    headings = {heading.casefold() for heading in links.unused}
    return "free_speed_raw" in links.cells or not _METRIC_PROGRAMS.isdisjoint(headings)


def _with_raw_speeds(
    links: Table, speed: Floats, km_per_hour: Floats, counts: Counter[str]
) -> Floats:
    """Correct the speeds, in km/h, that osm2gmns copied from the map without their unit.

    It writes 30 for the limit "30 mph", among defaults that are in km/h. A speed that is not the
    limit's own number has been converted or corrected, and stays.
    """
    limits = [text.casefold().partition(";")[0] for text in links.texts("free_speed_raw")]
    limit = np.array(list(map(speed_limits.km_per_hour, limits)))
    number = np.array([float(n[0]) if (n := _LEADING.match(text)) else np.nan for text in limits])
    used = (limit > 0) & (np.isnan(speed) | (speed == number)) & (limit != km_per_hour)
    if used.any():
        counts["Speed and its unit from free_speed_raw"] = int(used.sum())
    return np.where(used, limit, km_per_hour)


def _straight_lines(
    links: Table, rows: list[int], ends: Ends, positions: Positions, config: Row
) -> Floats:
    crs = crs_of(config.text("crs"))
    in_degrees = crs == DEGREES or (crs is None and may_be_degrees(positions))
    for row in rows:
        if not (in_degrees and set(ends[row]) <= positions.keys()):
            raise Row(links, row).error(
                "length", "Give a number, or node coordinates in degrees with the crs 4326."
            )
    if crs is None:
        links.reader.warn(
            f"{links.source}: to measure the links that have no length, the coordinates are taken "
            "to be longitude and latitude. State their crs in config.csv."
        )
    return metres_apart(*np.array([positions[ends[r][0]] + positions[ends[r][1]] for r in rows]).T)


class _UnitFinder:
    """The user's choice holds, then a heading, then config.csv, and then what the data suggest.

    Attributes:
        matters: whether any link's time depends on the units. If not, nothing is said of them.
    """

    def __init__(
        self, links: Table, config: Row, lengths: LengthCheck, chosen: Units, matters: bool
    ) -> None:
        self._links, self._config, self._lengths, self._chosen = links, config, lengths, chosen
        self._matters = matters
        self._speed = unit_in(links, "free_speed", KM_PER_HOUR, chosen.speed)
        self._speed = self._speed or self._configured("speed", KM_PER_HOUR)
        self._is_metric_program = is_from_metric_program(links)

    def length_unit(self, typical: float) -> str:
        lengths, mapped = self._lengths, bool(self._config.text("crs"))
        given = unit_in(self._links, "length", METRES, self._chosen.length)
        unit = given or self._configured("long_length", METRES)
        if unit is None:
            return self._evident_length_unit(typical)
        if not lengths.fits(unit, mapped=mapped):
            complaint, short = lengths.complaint(unit), self._config.text("short_length").casefold()
            action = "They are used as they stand."
            # Some files hold the shorter of their two declared units.
            if not given and short in METRES and lengths.fits(short):
                unit, action = (
                    short,
                    f"They fit config.csv's short_length, so they are read as {short!r}.",
                )
            self._warn(f"{complaint}. {action} {_SET_LENGTH}")
        return unit

    def has_evidence_for(self, length_unit: str) -> bool:
        stated = self._chosen.length or self._links.units.get("length")
        fits = self._lengths and self._lengths.fits(length_unit)
        return bool(stated or self._config.text("long_length") or self._is_metric_program or fits)

    def speed_unit(self, length_unit: str) -> str:
        if self._speed:
            return self._speed
        metres = METRES[length_unit]
        unit = "kph" if metres in (METRES["m"], METRES["km"]) else "mph"
        # Miles go with mph and kilometres with kph, but programs pair metres with either.
        is_open = metres < METRES["km"] or not self._links.has("length")
        if is_open and not self._is_metric_program and self._links.has("free_speed"):
            self._warn(f"no unit of speed is stated, so it is taken to be {unit}. {_SET_SPEED}")
        else:
            self._note(f"No config.csv gives speed, so it is taken to be {unit}.")
        return unit

    def _evident_length_unit(self, typical: float) -> str:
        lengths, too_long = self._lengths, typical > _LONGEST_TYPICAL
        usual = "km" if KM_PER_HOUR.get(self._speed or "") == 1 else "mile"
        fitting = [
            unit for unit in (usual, "km", "mile", "m", "ft") if lengths and lengths.fits(unit)
        ]
        # Projected coordinates may be in the lengths' own unit, whichever that is.
        in_own_unit = not too_long and lengths.projected and lengths.fits(usual, mapped=False)
        if self._is_metric_program and (not fitting or "m" in fitting):
            self._note(
                "The columns are those of a program that writes metres, so lengths are read so."
            )
            return "m"
        if fitting and fitting[0] != usual and not in_own_unit:
            self._warn(
                f"no unit of length is stated. The node coordinates fit {fitting[0]!r}, so that is "
                f"used. {_SET_LENGTH}"
            )
            return fitting[0]
        self._note(f"No config.csv gives long_length, so it is taken to be {usual}.")
        if not lengths.fits(usual, mapped=bool(self._config.text("crs"))):
            self._warn(f"{lengths.complaint(usual)}. They are used as they stand. {_SET_LENGTH}")
        elif usual not in fitting and (too_long or in_own_unit):
            self._warn(
                f"no unit of length is stated, and a typical link is read as {typical:,.4g} "
                f"{usual}. {_SET_LENGTH}"
            )
        return usual

    def _configured(self, column: str, known: Mapping[str, float]) -> str | None:
        if (unit := self._config.text(column).casefold()) and unit not in known:
            raise self._config.error(column, f"Use one of {', '.join(known)}.")
        return unit or None

    def _warn(self, text: str) -> None:
        if self._matters:
            self._links.reader.warn(f"{self._links.source}: {text}")

    def _note(self, text: str) -> None:
        if self._matters:
            self._links.reader.note(text)
