"""The commands and their options."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from natflow._commands import TITLES, command_part
from natflow._version import __version__
from natflow.cli._arguments import add_options, field_names
from natflow.settings._base import AnalysisSettings, Settings
from natflow.settings._run import RunSettings

_SUMMARIES = {
    "demo": "simulate a study, analyse it, and score the result against its planted truth",
    "check": "list what a study holds and every problem with it, computing nothing",
    "preprocess": "turn raw BIDS data into derivatives that the analyses read",
    "isc": "inter-subject correlation and its differences (Herbec et al.)",
    "traits": "inter-subject correlation against subjects' scores (inter-subject RSA)",
    "isfc": "inter-subject functional correlation: edges, seed maps and their differences",
    "dynamics": "synchrony along a stimulus, and its link to ratings",
    "pls": "inter-subject and behavioural partial least squares (Lin et al.)",
    "states": "dynamic ISFC states and their link to symptoms (Bolton et al.)",
    "align": "hyperalignment, or the shared response model",
    "affect": "hyperaligned decoding of affect along a film (Chan et al.)",
    "decode": "spatial SVM and temporal CNN decoding of categories (Yu et al.)",
    "status": "tell how far the analysis in a results folder is",
    "clean": "delete the cache of an analysis, keep its results, and say how much that frees",
}


def build_parser(arguments: Sequence[str]) -> argparse.ArgumentParser:
    """Return the parser, with the options of the command that ``arguments`` name."""
    parser = argparse.ArgumentParser(
        prog="natflow",
        description="Workflows for fMRI recorded during films, stories and music.",
        epilog="Start with: natflow demo -o OUT",
    )
    parser.add_argument("--version", action="version", version=f"natflow {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in _SUMMARIES.items():
        # An abbreviation that works today could clash with a later option.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name not in arguments[:1]:
            continue
        if name in TITLES:
            _add_workflow(command, name)
        elif name == "check":
            _add_check(command, _check_target(arguments))
        else:
            {"demo": _add_demo, "status": _add_folders, "clean": _add_folders}[name](command)
    return parser


def _add_study(parser: argparse.ArgumentParser, about: str) -> None:
    parser.add_argument("study", nargs="?", type=Path, default=None, metavar="STUDY", help=about)
    parser.add_argument(
        "--config", type=Path, metavar="FILE.toml", help="settings to start from; options win"
    )


def _add_settings(parser: argparse.ArgumentParser, owner: type[Settings]) -> None:
    common = field_names(AnalysisSettings) if issubclass(owner, AnalysisSettings) else set()
    add_options(parser, "settings", owner, field_names(owner) - common)
    add_options(parser, "settings of every analysis", owner, common)


def _add_workflow(parser: argparse.ArgumentParser, name: str) -> None:
    parser.usage = f"natflow {name} STUDY -o OUT [options]"
    raw = name == "preprocess"
    _add_study(parser, "a raw BIDS folder" if raw else "a study table, or BIDS derivatives")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT", help="results folder"
    )
    _add_settings(parser, command_part(name, "settings"))
    add_options(parser, "running", RunSettings)


def _check_target(arguments: Sequence[str]) -> str | None:
    words = [word for argument in arguments for word in argument.split("=", 1)]
    named = words[words.index("--for") + 1 :][:1] if "--for" in words else []
    return next((name for name in named if name in TITLES), None)


def _add_check(parser: argparse.ArgumentParser, target: str | None) -> None:
    parser.usage = "natflow check STUDY [--for COMMAND] [options]"
    _add_study(parser, "a study table, or a BIDS folder")
    parser.add_argument(
        "--for",
        dest="target",
        choices=list(TITLES),
        help="check what this command needs, and take its options",
    )
    parser.add_argument(
        "--write-table",
        type=Path,
        metavar="FILE",
        help="write the runs that were found as a study table, to edit and analyse",
    )
    _add_settings(parser, command_part(target or "isc", "settings"))


def _add_demo(parser: argparse.ArgumentParser) -> None:
    parser.usage = "natflow demo [NAME] [-o OUT] [options]"
    parser.add_argument("name", nargs="?", default="isc", choices=list(TITLES), help="default: isc")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("natflow-demo"),
        metavar="OUT",
        help="results folder (default: natflow-demo)",
    )
    add_options(parser, "simulation", AnalysisSettings, {"seed"})
    add_options(parser, "running", RunSettings)


def _add_folders(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("output", type=Path, metavar="OUT", help="results folder")
    parser.add_argument("--work-dir", type=Path, metavar="DIR", help="default: OUT/work")
