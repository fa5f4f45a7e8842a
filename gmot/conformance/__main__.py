"""The command `python -m gmot.conformance BACKEND`."""

import sys

import gmot
from gmot._planner import choose_backend
from gmot.conformance import CHECKS, check_backend

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Usage: python -m gmot.conformance BACKEND")
    try:
        choose_backend(sys.argv[1])
    except gmot.GmotError as unusable:
        sys.exit(f"Error: {unusable}")
    failed = check_backend(sys.argv[1])
    for name, reason in failed.items():
        print(f"FAILED {name}: {reason}")
    print(f"{len(CHECKS) - len(failed)} of {len(CHECKS)} checks hold")
    sys.exit(bool(failed))
