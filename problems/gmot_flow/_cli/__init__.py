"""The commands `gmot flow`, `gmot evacuate`, `gmot compare` and `gmot demo`.

`commands` declares them from shared `options`. A `Job` solves, prints and fills `--out`.
"""

from gmot_flow._cli.commands import compare, demo, evacuate, flow

__all__ = ["compare", "demo", "evacuate", "flow"]
