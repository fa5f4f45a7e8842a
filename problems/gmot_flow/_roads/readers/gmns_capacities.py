"""The capacities of GMNS links, which some programs give for a lane and others for the link."""

from collections import Counter

import numpy as np

from gmot.extension import Floats
from gmot_flow._roads.readers.gmns_times import is_from_metric_program
from gmot_flow._roads.readers.gmns_uses import kinds_in
from gmot_flow._roads.readers.plain import is_per_lane, per_hour_in
from gmot_flow._roads.readers.table import Table

_LANE_CAPACITY = 1800  # per hour
_MOST_FOR_A_LANE = 2600  # per hour, which is more than a motorway's
_CAPACITIES_AGREE = 0.01


def capacities_in(links: Table, counts: Counter[str]) -> Floats:
    """Return each link's capacity in vehicles an hour.

    The specification's column is per lane, while that of a delay function is for the whole link.
    """
    lanes = links.numbers("lanes", gaps=True)
    each = links.numbers("capacity", gaps=True, endless=True) * per_hour_in(links, "capacity")
    whole = links.numbers("total_capacity", gaps=True, endless=True)
    whole = whole * per_hour_in(links, "total_capacity")
    if not is_per_lane(links, "capacity") and _is_of_whole_links(links, each, lanes):
        each = each / np.nan_to_num(lanes, nan=1)
    by_lanes = ~np.isnan(each) | ~(whole > 0)
    for values, default, what in (
        (lanes, 1, "lanes, so 1 lane"),
        (each, _LANE_CAPACITY, f"capacity, so {_LANE_CAPACITY:,} a lane"),
    ):
        if (blank := np.isnan(values) & by_lanes).any():
            values[blank] = default
            counts[f"No value for {what}"] = int(blank.sum())
    per_hour = np.where(by_lanes, lanes * each, whole)
    if differing := np.count_nonzero((whole > 0) & ~np.isclose(per_hour, whole, _CAPACITIES_AGREE)):
        links.reader.warn(
            f"{links.source}: capacity times lanes is used. On {differing:,} links it differs "
            f"from {links.headings['total_capacity']}."
        )
    return per_hour


def _is_of_whole_links(links: Table, capacity: Floats, lanes: Floats) -> bool:
    """Whether to read the column capacity as that of the whole link, and not of a lane.

    The figures suggest so if most are too high for a lane but right for the link, or if those of
    each type of road are in proportion to the lanes. That gives a warning, but it changes the
    reading only for the files of osm2gmns, which is known to write them so.
    """
    known = np.isfinite(capacity * lanes) & (capacity > 0)
    kinds = np.array(kinds_in(links))[known].tolist()
    capacity, lanes = capacity[known], lanes[known]
    too_high = (capacity > _MOST_FOR_A_LANE) & (capacity <= _MOST_FOR_A_LANE * lanes)
    widths, rates = (
        set(zip(kinds, each.tolist(), strict=True)) for each in (lanes, capacity / lanes)
    )
    in_proportion = len(rates) == len(set(kinds)) < len(widths)
    if not (in_proportion or 2 * too_high.sum() > (lanes > 1).sum()):
        return False
    heading, whole = links.headings["capacity"], is_from_metric_program(links)
    if whole:
        reading = "as osm2gmns writes it, so it is not multiplied by lanes. If it is per lane"
        option = f'"capacity (veh/h/lane)={heading}"'
    else:
        reading = "but in GMNS it is per lane, so it is multiplied by lanes. If that is wrong"
        option = f"total_capacity={heading}"
    links.reader.warn(
        f"{links.source}: {heading} looks like that of the whole link, {reading}, give "
        f"--column {option} (columns=)."
    )
    return whole
