"""Arguments to settings, settings to a workflow, and the workflow to results."""

import argparse
from pathlib import Path
from typing import Any

from natflow._commands import command_part
from natflow._errors import InputError
from natflow.cli._arguments import build_settings, values_for
from natflow.io._outputs import PREVIOUS, read_summary
from natflow.io._settings_file import read_settings_file
from natflow.settings._base import Settings
from natflow.settings._run import RunSettings


def given_values(options: argparse.Namespace, command: str) -> dict[str, Any]:
    """Return the settings file's values, overridden by the options that were typed."""
    given: dict[str, Any] = {}
    if (config := options.config) is not None:
        # An interrupted rerun from OUT/settings.toml has moved that file aside.
        moved = config.parent / PREVIOUS / config.name
        config = moved if moved.is_file() and not config.exists() else config
        given = read_settings_file(config, command, command_part(command, "settings"), RunSettings)
    given |= {name: value for name, value in vars(options).items() if value is not None}
    if "study" not in given:
        raise InputError(f"name the study, before the options: natflow {options.command} STUDY ...")
    return given


def run_command(
    command: str, study: Path, output: Path, settings: Settings, running: dict[str, Any]
) -> bool:
    """Build and run a workflow and print what it found; return False if it was only submitted."""
    from natflow.execution import run

    if run(command_part(command, "builder")(study, output, settings), **running).submitted:
        return False
    summary = read_summary(output)
    print(f"\n{summary['headline']}")
    for notice in summary["notices"]:
        print(f"Note: {notice}")
    print(f"Report: {output / 'report.html'}")
    return True


def run_options(given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of ``natflow.run``, checked before any work is done."""
    build_settings(RunSettings, given)
    return values_for(RunSettings, given)


def analyse(options: argparse.Namespace) -> int:
    """Run the workflow that the command names."""
    given = given_values(options, options.command)
    settings = build_settings(command_part(options.command, "settings"), given)
    output = options.output.expanduser()
    run_command(options.command, given["study"], output, settings, run_options(given))
    return 0
