"""The command leaves no process behind."""

import subprocess
import sys

# The first exit handler runs last. A lock for spawned workers starts the tracker.
SCRIPT = """
import atexit, psutil
atexit.register(lambda: print(len(psutil.Process().children())))

from gmot._cli import _gmot, main

@_gmot.command()
def spawn():
    import multiprocessing

    global lock
    lock = multiprocessing.get_context("spawn").Lock()

main()
"""


def test_the_resource_tracker_ends_before_the_command():
    done = subprocess.run([sys.executable, "-c", SCRIPT, "spawn"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "0\n", "")
