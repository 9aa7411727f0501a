"""The entry point. Exit status: 0 done, 1 a check or a solve failed, 2 bad input, 130 interrupted."""

import io
import sys
from typing import Annotated

import typer

from cvxsched import __version__
from cvxsched.cli.bounds import bound
from cvxsched.cli.checking import verify
from cvxsched.cli.comparison import compare
from cvxsched.cli.running import run
from cvxsched.cli.showing import init, show
from cvxsched.cli.studies import report, sweep
from cvxsched.errors import InputError, SolveError
from cvxsched.progress import showing_progress

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (compare, run, verify, bound, sweep, report, init, show):
    app.command()(command)


def _version(asked: bool) -> None:
    if asked:
        print(f"cvxsched {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True)] = False,
) -> None:
    """Verify, simulate and bound schedulers for wireless-powered edge computing."""


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # users' names must not fail on a narrow code page
    try:
        with showing_progress():
            app(arguments, prog_name="cvxsched")
    except (InputError, OSError, SolveError) as error:
        print(
            f"Error: {error}" + "".join(f"\n{note}" for note in getattr(error, "__notes__", ())),
            file=sys.stderr,
        )
        sys.exit(1 if isinstance(error, SolveError) else 2)
    except MemoryError:
        print("Error: Out of memory. Try fewer slots, samples, devices or workers.", file=sys.stderr)
        sys.exit(1)
    except SystemExit as end:
        if end.code == 130:
            notes = getattr(getattr(end.__context__, "__cause__", None), "__notes__", ())
            print("Interrupted.", *notes, file=sys.stderr)
        raise
