"""The ``cornerclip`` command."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from cornerclip import __version__
from cornerclip.errors import ERROR_MARK, CornerclipError


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="cornerclip", description="Measure the corner-clipping probability.")
    parser.add_argument("--version", action="version", version=f"cornerclip {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("run", help="run the workflow; all further arguments go to Snakemake", add_help=False)
    init = commands.add_parser("init", help="write a config and a Snakefile, so that plain snakemake works")
    init.add_argument("folder", nargs="?", default=".", type=Path)
    inspect = commands.add_parser("inspect", help="list a file's branches and print a starter config")
    inspect.add_argument("file", type=Path, help="ROOT, Parquet, HDF5 or a text table")
    inspect.add_argument("--reader", help="your own Python file that reads it, as for input.reader")
    inspect.add_argument("--tree", help="look at this tree only")
    commands.add_parser("warm-up", help="compile the kernels now, rather than in the first run")
    return parser


def _dispatch(arguments: Sequence[str]) -> None:
    # Each command imports only its own libraries, some of which take a second to load.
    if arguments and arguments[0] == "run":
        from cornerclip.cli.run import run

        run(arguments[1:])
    options = _parser().parse_args(arguments)
    if options.command == "init":
        from cornerclip.cli.init import init

        print(init(options.folder))
    elif options.command == "inspect":
        from cornerclip.cli.listing import describe_file, listing_lines
        from cornerclip.cli.starter import starter_config

        trees = describe_file(options.file, options.tree, options.reader)
        print(
            *listing_lines(options.file, trees),
            "",
            *starter_config(options.file, trees, options.reader),
            sep="\n",
            flush=True,
        )
    else:
        from cornerclip.cli.warm_up import warm_up

        warm_up()


def main(arguments: Sequence[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _dispatch(sys.argv[1:] if arguments is None else arguments)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except CornerclipError as error:
        sys.exit(f"{ERROR_MARK}{error}")
    except OSError as error:
        sys.exit(f"{ERROR_MARK}{error}. Check the path and its permissions.")
