"""The commands `gmot flow` and `gmot demo`.

`commands` declares the options, and a `Job` solves, prints the summary and fills `--out`.
"""

from gmot_flow._cli.commands import demo, flow

__all__ = ["demo", "flow"]
