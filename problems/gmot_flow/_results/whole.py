"""What a flow in whole numbers asks of its problem."""

import numpy as np

from gmot import ModelError
from gmot_flow._model import FlowData

_ROUNDING = 1e-9


def require_whole(flow: FlowData) -> None:
    """Refuse a supply or a demand that is not a whole number."""
    for what, ends in {"supply": flow.supply, "demand": flow.demand}.items():
        if ends is None:
            continue
        records = ends.table.tocoo()
        is_whole = np.isclose(records.data, np.rint(records.data), _ROUNDING, 0.0)
        if not is_whole.all():
            first = int(is_whole.argmin())
            commodity, state = flow.commodities[records.row[first]], records.col[first]
            raise ModelError(
                f"whole() needs whole amounts, but the {what} of commodity {commodity!r} at "
                f"{flow.describe_place(ends.places[state])} and time {ends.times[state]} is "
                f"{records.data[first]:.12g}. Round it, and solve again."
            )
