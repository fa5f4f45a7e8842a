"""The `gmot` command. Plug-ins add theirs through the entry-point group `gmot.commands`."""

import atexit
import sys
from collections.abc import Callable, Sequence
from importlib.metadata import entry_points

import click

import gmot
from gmot._basics import GmotError, load_plugin, registered
from gmot._kernels import compiling_everything, folders_in_use
from gmot._planner import DEFAULT_BACKEND, choose_backend
from gmot._results import Reduction
from gmot._solver import compile_maximum_flow


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted({*self.commands, *registered("commands")})

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self.commands or cmd_name not in registered("commands"):
            return self.commands.get(cmd_name)
        try:
            command = load_plugin("commands", cmd_name)
            if not isinstance(command, click.Command):
                raise GmotError(f"The plug-in {cmd_name!r} is no click command. Remove it.")
        except GmotError as error:
            return _broken(cmd_name, error)
        return command


def _broken(name: str, error: GmotError) -> click.Command:
    @click.command(
        name,
        help="(broken; run it for the reason)",
        context_settings={"ignore_unknown_options": True},
    )
    @click.argument("arguments", nargs=-1)
    def command(arguments: tuple[str, ...]) -> None:
        raise error

    return command


@click.group("gmot", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(gmot.__version__)
def _gmot() -> None:
    """Graph-structured optimal transport, and dynamic multi-commodity flow."""


@_gmot.command()
def info() -> None:
    """List the backends and problem classes, and which are usable."""
    click.echo(f"gmot {gmot.__version__}")
    _list("backends", choose_backend)
    _list("problems", lambda name: load_plugin("problems", name, Reduction))


def _list(group: str, attempt: Callable[[str], object]) -> None:
    click.echo(f"\n{group}")
    for name, entries in registered(group).items():
        try:
            attempt(name)
            state = "usable" + ", the default" * (group == "backends" and name == DEFAULT_BACKEND)
        except Exception as error:
            state = f"not usable: {error}"
        click.echo(f"  {name:<12}{entries[0].value:<36} {state}")
    for entry in entry_points(group=f"gmot.{group}"):
        if entry not in registered(group)[entry.name]:
            click.echo(f"  {entry.name:<12}{entry.value:<36} ignored: the name is gmot's own")


@_gmot.command("compile")
def compile_kernels() -> None:
    """Put the compiled kernels on disk, as when building an image.

    They go to NUMBA_CACHE_DIR if that is set, or else beside the installed package, or else to the
    user's cache folder. Later runs read them there, even if the folder is then read-only.
    """
    for group in ("backends", "problems"):
        for name in registered(group):
            try:
                plugin = load_plugin(group, name)
            except GmotError as error:  # a broken plug-in must not keep the others from compiling
                click.echo(f"Warning: {error}", err=True)
                continue
            if compile_all := getattr(plugin, "_compile_kernels", None):
                with compiling_everything():
                    compile_all()
    with compiling_everything():
        compile_maximum_flow()
    click.echo(f"The kernels are in {' and '.join(map(str, folders_in_use()))}.")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. A failure is a plain message and a non-zero exit."""
    if arguments is None:  # the process is the command's own
        atexit.register(_stop_resource_tracker)
    try:
        _gmot.main(arguments, prog_name="gmot")
    except GmotError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        _fail("The machine ran out of memory. Use fewer steps, or close other programs.")
    except Exception as error:
        _fail(f"gmot has a fault ({type(error).__name__}: {error}). Please report it.")


def _stop_resource_tracker() -> None:
    """Wait for the process that `multiprocessing` starts beside a local cluster's workers.

    Python 3.11 leaves it to end after its parent. Exit handlers run last to first, so by now
    `multiprocessing` has ended its other children and released all that the tracker watched.
    """
    if module := sys.modules.get("multiprocessing.resource_tracker"):
        module._resource_tracker._stop()  # noqa: SLF001


def _fail(message: str) -> None:
    click.echo(f"Error: {message}", err=True)
    sys.exit(1)
