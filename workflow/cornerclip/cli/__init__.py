"""The command ``cornerclip``. Each of its commands imports only its own libraries, since some take a second to load."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from cornerclip import __version__
from cornerclip.errors import ERROR_MARK, CornerclipError


def main(arguments: Sequence[str] | None = None) -> None:
    """Carry out a command line. A fault that the user can mend ends in one line, without a traceback."""
    if arguments is None:
        arguments = sys.argv[1:]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # the terminal may lack a character of a user's names
    try:
        _dispatch(arguments)
    except BrokenPipeError:
        # The reader has stopped, as `| head` does. Python would complain again when it flushes the output at its end.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except CornerclipError as error:
        sys.exit(f"{ERROR_MARK}{error}")
    except OSError as error:
        sys.exit(f"{ERROR_MARK}{error}. Check the path and its permissions.")


def _dispatch(arguments: Sequence[str]) -> None:
    if arguments and arguments[0] == "run":  # its arguments are Snakemake's, so our parser must not see them
        from cornerclip.cli.run import run

        run(arguments[1:])

    options = _parser().parse_args(arguments)
    if options.command == "init":
        from cornerclip.cli.init import init

        print(init(options.folder))
    elif options.command == "inspect":
        _inspect(options.file, options.tree, options.reader)
    else:
        from cornerclip.cli.warm_up import warm_up

        warm_up()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="cornerclip", description="Measure the corner-clipping probability.")
    parser.add_argument("--version", action="version", version=f"cornerclip {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    commands.add_parser("run", help="run the workflow; all further arguments go to Snakemake", add_help=False)

    init = commands.add_parser("init", help="write a config and a Snakefile, so that plain snakemake works")
    init.add_argument("folder", nargs="?", default=".", type=Path)

    inspect = commands.add_parser("inspect", help="list a file's branches and print a starter config")
    inspect.add_argument("file", type=Path, help="a file of hits, in any format that is read, or a folder of such")
    inspect.add_argument("--reader", help="your own Python file that reads it, as for input.reader")
    inspect.add_argument("--tree", help="look at this tree only")

    commands.add_parser("warm-up", help="compile the kernels now, rather than in the first run")
    return parser


def _inspect(file: Path, tree: str | None, reader: str | None) -> None:
    from cornerclip.cli.inspect import inspect_file

    print(inspect_file(file, tree, reader), flush=True)
