"""The ``natflow`` command."""

import argparse
import gc
import io
import re
import sys
from collections.abc import Sequence
from importlib import import_module

from natflow._errors import InputError
from natflow.cli._parser import build_parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Return 0, or 1 if a step failed, 2 for bad input and 130 if interrupted."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:] if arguments is None else [str(word) for word in arguments]
    options = build_parser(arguments).parse_args(arguments or ["--help"])
    try:
        return _dispatch(options)
    except InputError as error:
        return _fail(str(error), 2)
    except KeyboardInterrupt:
        return _fail("interrupted; the same command goes on from here", 130)
    except MemoryError:
        return _fail("ran out of memory", 1)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except RuntimeError as error:
        from natflow.execution import RunError

        if not isinstance(error, RunError):
            raise
        return _fail(str(error), 1)


def _load_libraries() -> None:
    """Import Nipype, without the DICOM reader that nibabel would load for no use of ours."""
    if {"nibabel", "pydicom"} & sys.modules.keys():
        return
    sys.modules["pydicom"] = None  # type: ignore[assignment]
    gc.disable()  # Importing makes many objects and no garbage.
    try:
        import_module("natflow.execution._run")
    finally:
        del sys.modules["pydicom"]
        gc.freeze()
        gc.set_threshold(20_000)  # More libraries follow, here and in the workers.
        gc.enable()


def _dispatch(options: argparse.Namespace) -> int:
    # Imported here so that --help loads no scientific library.
    if options.command == "status":
        from natflow.cli._status import print_status

        return print_status(options.output, options.work_dir)
    if options.command == "clean":
        from natflow.cli._clean import clean

        return clean(options.output.expanduser(), options.work_dir)
    if options.command == "check":
        from natflow.cli._check import check

        return check(options)
    _load_libraries()
    if options.command == "demo":
        from natflow.cli._demo import demo

        return demo(options)
    from natflow.cli._analyse import analyse

    return analyse(options)


def _fail(message: str, status: int) -> int:
    printable = re.sub(r"[\x00-\x08\x0b-\x1f\x7f]", "?", message)
    print(f"natflow: {printable}", file=sys.stderr)
    return status
