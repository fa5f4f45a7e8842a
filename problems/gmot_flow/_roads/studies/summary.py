"""A study's figures in words."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import Any

from gmot_flow._roads.studies.coarse import study_verdict
from gmot_flow._roads.studies.outcome import FEASIBLE, Outcome
from gmot_flow._roads.units import spelled
from gmot_flow._views import Clock, figure_text

Summary = dict[str, Any]

STOP_OPENS = "The solve stopped early"
_NOTICEABLE = 1e-3  # of the trips


def text(title: str, outcome: Outcome) -> str:
    s, clock = outcome.summary, outcome.clock
    sweeps = f"{s['sweeps']:,} sweep" + "s" * (s["sweeps"] != 1)
    rows = {
        "Network": f"{s['nodes']:,} nodes, {s['links']:,} links",
        "Trips": f"{amount(s['trips'])}, departing {departures(outcome)}",
        "Exits" if outcome.clearance else "Destinations": f"{s['destinations']:,}",
        "Horizon": f"{s['horizon']:,} steps of {spelled(clock.step)}, to {clock.at(s['horizon'])}",
        "Status": f"{s['status']} after {sweeps} and {s['seconds']:.1f} s",
    }
    if outcome.clearance:
        proof = " in whole steps" if s["coarse_step"] else "; one step less is proven impossible"
        least = "" if is_feasible(s) else "at least "
        rows["Clearance"] = f"{least}{rounded_up(s['clearance_minutes'])} minutes{proof}"
    if is_feasible(s):
        if outcome.clearance:
            rows["Arrivals"] = _arrivals(s, clock)
        rows["Total time"] = _time(s["total_minutes"], s["trips"])
        size, unit = delay(s)
        rows["Delay"] = f"{size} {unit} more than on empty roads" if unit else size
        rows["In whole steps"] = _time(s["cost"], s["trips"])
    else:
        rows["Violation"] = f"{s['violation']:.2g} of the trips"
    if s["lower_bound"] is not None:
        rows["Lower bound"] = amount(s["lower_bound"])
        if s["coarse_step"]:
            rows["Lower bound"] += " in whole steps"
        elif is_feasible(s):
            rows["Lower bound"] += f", so within {proven_gap(s):.2%} of the optimum"
    if s["bottlenecks"]:
        rows["Bottlenecks"] = ", ".join(map(_bottleneck, s["bottlenecks"]))
    table = [f"  {name:<16}{value}" for name, value in rows.items()]
    lead = [" ".join(study_verdict(s, on_page=False)), ""] if s["coarse_step"] else []
    return "\n".join([*lead, title, *table, "", *remarks(s)])


def is_feasible(summary: Summary) -> bool:
    """Whether the flow keeps to the capacities, so that the optimum is at most its cost."""
    if summary["status"] == "converged":
        return True
    return None not in (summary["cost"], summary["violation"]) and summary["violation"] <= FEASIBLE


def proven_gap(summary: Summary) -> float:
    return min(1.0, max(0.0, 1 - (summary["lower_bound"] or 0.0) / summary["cost"]))


def stopped_early(summary: Summary) -> str:
    if is_feasible(summary):
        return (
            f"{STOP_OPENS} ({summary['status']}). Its flow keeps to every capacity, but "
            f"is only known to be within {proven_gap(summary):.2%} of the optimum."
        )
    return (
        f"{STOP_OPENS} ({summary['status']}), so the flow may exceed capacities and "
        "its cost may be wrong."
    )


def delay(summary: Summary) -> tuple[str, str]:
    """Return the delay as text, and its unit. For one within the gap, give only an upper limit."""
    if summary["delay_minutes"]:
        return amount(summary["delay_minutes"]), "vehicle-minutes"
    if summary["bottlenecks"]:
        excess = summary["cost"] - summary["free_flow_minutes"] - summary["rounding_minutes"]
        if excess > 1e-6 * summary["cost"]:
            return f"under {amount(excess)}", "vehicle-minutes"
    return "none", ""


def departures(outcome: Outcome) -> str:
    clock, steps = outcome.clock, outcome.stepped.window
    return f"from {clock.at(0)} to {clock.at(steps)}" if steps > 1 else f"at {clock.at(0)}"


def remarks(summary: Summary) -> list[str]:
    """How the model differs from the input. The first remark is on rounding."""
    rounding, free_flow = summary["rounding_minutes"], summary["free_flow_minutes"]
    if abs(rounding) <= 1e-9 * free_flow:
        found = ["Rounding to steps left the total free-flow time as it was."]
    else:
        change = f"removed {amount(-rounding)}" if rounding < 0 else f"added {amount(rounding)}"
        found = [
            f"Rounding to steps {change} vehicle-minutes; the free-flow time before it was "
            f"{amount(free_flow)}. The total time takes the links' own times, along routes that "
            "were chosen by the rounded ones."
        ]
    evacuation = "clearance_minutes" in summary
    if inside := summary["intrazonal_trips"]:
        who = "Vehicles that start at an exit" if evacuation else "Intrazonal trips"
        found.append(f"{who}, which use no link and are left out: {amount(inside)}.")
    if later := stragglers(summary):
        found.append(
            f"Vehicles that this flow gets out only after the clearance time: {amount(later)}. "
            "With --gap 0 there are none."
        )
    if is_cut_short(summary):
        late = amount(summary["trips_at_horizon"])
        found.append(f"Trips that arrive only at the horizon: {late}. A longer one may cost less.")
    return found + summary["notes"]


def stragglers(summary: Summary) -> float:
    """The vehicles that an evacuation's flow gets out after the least clearance time."""
    if "clearance_minutes" not in summary or not is_feasible(summary):
        return 0.0
    steps, out = round(summary["clearance_minutes"] / summary["step_minutes"]), summary["arrivals"]
    later = out[-1] - out[steps]
    return later if later > FEASIBLE * summary["trips"] else 0.0


def is_cut_short(summary: Summary) -> bool:
    """Whether the horizon may have raised the cost. An evacuation's never does."""
    late = summary["trips_at_horizon"] or 0
    return "clearance_minutes" not in summary and late > _NOTICEABLE * summary["trips"]


def amount(value: float) -> str:
    return f"{value:,.1f}".removesuffix(".0") if abs(value) >= 10 else f"{value:.3g}"


def rounded_up(minutes: float) -> str:
    """Write a clearance time, rounded up because some vehicles are inside until then."""
    digits = 1 if abs(minutes) >= 10 else 2
    value = math.ceil(round(minutes * 10**digits, 6)) / 10**digits
    return f"{value:,.{digits}f}".rstrip("0").removesuffix(".")


def limits(summaries: Sequence[Summary]) -> str:
    """What the model leaves out, for one study or for two."""
    queue = "a queue blocks no other traffic, however long it grows"
    if any(limited := [summary.get("queue_room") for summary in summaries]):
        queue = "a queue spills back once its link is full, but blocks no traffic that can move on"
        queue = queue if all(limited) else "a queue blocks no traffic that can move on"
    return (
        "This is the best case, in which every driver takes the route and the start that are "
        f"best for all and {queue}, so real traffic takes at least as long."
    )


def signed(value: float, text: Callable[[float], str] = figure_text) -> str:
    return ("+" if round(value, 2) > 0 else "") + text(value)


def _arrivals(summary: Summary, clock: Clock) -> str:
    def step(share: float) -> int:
        return bisect_left(summary["arrivals"], (share - _NOTICEABLE) * summary["trips"])

    return ", ".join(f"{share:.0%} by {clock.at(step(share))}" for share in (0.25, 0.5, 0.75, 0.9))


def _time(minutes: float, trips: float) -> str:
    return f"{amount(minutes)} vehicle-minutes, {amount(minutes / trips)} minutes a trip"


def _bottleneck(link: Summary) -> str:
    ends = f"{link['from']} -> {link['to']}"
    return f"{link['name']} ({ends})" if "name" in link else ends
