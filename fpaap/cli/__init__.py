"""The command line. Commands import what they need when they run, so --help is immediate."""

import atexit
import gc
import os
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from fpaap._version import __version__
from fpaap.cli import answers, data, library, studies
from fpaap.core.errors import InputError
from fpaap.core.threads import any_left_behind

_INTERRUPTED = 130  # as shells report Ctrl-C


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    """What every command needs: `~` in paths, which a shell leaves in --out=~/a, and Ctrl-C."""

    @wraps(command)
    def guarded(**given: Any) -> None:
        paths = {k: Path(os.path.expanduser(v)) for k, v in given.items() if isinstance(v, Path)}
        try:
            command(**given | paths)
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr, flush=True)
            if any_left_behind():  # an orderly exit would unload the library that it is inside
                sys.stdout.flush()
                os._exit(_INTERRUPTED)
            raise typer.Exit(_INTERRUPTED) from None

    return guarded


app = typer.Typer(
    help="Noisy chemotaxis three ways: closed forms, Fokker–Planck equations and particles.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    answers.drift,
    answers.diffusivity,
    answers.passage,
    answers.formula,
    library.agents,
    answers.scaling,
    data.tracks,
    data.fit,
    data.optimise,
    studies.run,
    studies.plot,
    studies.export,
    studies.figure,
    studies.validate,
):
    app.command()(_guarded(command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fpaap {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Holds the options that come before a command."""


def main(arguments: list[str] | None = None) -> None:
    """Exit 0 on success, 1 on a failed check, 2 on bad input, and 130 on Ctrl-C."""
    # The matrices are small: BLAS's threads only spin, and ours use the cores better.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # collecting while SymPy loads is a fifth of a quick command
    atexit.register(gc.freeze)  # and so is the last collection, on the way out
    sys.setswitchinterval(3e-4)  # a thread back from a kernel would wait 5 ms for one in Python
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a console may have no ± or θ
    try:
        app(arguments, prog_name="fpaap")
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("error: out of memory. Ask for less, or lower FPAAP_THREADS.", file=sys.stderr)
        sys.exit(2)
