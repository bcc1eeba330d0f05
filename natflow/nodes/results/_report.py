"""The report and the texts beside it."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from natflow._commands import TITLES, command_part
from natflow._version import __version__
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import Outputs, output_path
from natflow.interfaces._step import step
from natflow.io._json import read_json, to_json
from natflow.io._outputs import FORMAT_VERSION, SUMMARY
from natflow.io._settings_file import settings_from_toml
from natflow.spaces._space import Space

ARTEFACTS = "artefacts"
REPORT_FILES = (
    "report.html",
    "methods.md",
    "settings.toml",
    "dataset_description.json",
    "graph.svg",
    SUMMARY,
)


@step({"files": "The files written, by name."}, needs=Needs(0.3, small=True), name="report")
def write_report(
    command: str,
    settings: str,
    about: str,
    names: Sequence[str] = (),
    files: Sequence[Path] = (),
    named_files: Sequence[dict[str, str]] = (),
    space: Space | None = None,
) -> Outputs:
    """Write a workflow's report, methods text, settings and summary.

    Parameters
    ----------
    command
        The workflow to describe.
    settings
        The text of settings.toml.
    about
        JSON: the study, facts, notices, what was excluded, and the graph.
    names, files
        The key of each result to describe, and its file.
    named_files
        Further results, each set as ``{key: file}``.
    space
        The space of the analysis.
    """
    from natflow.report._findings import ReportInputs
    from natflow.report._graph_picture import graph_svg
    from natflow.report._html import render_report
    from natflow.report._methods import methods_markdown, methods_paragraph, references, study_line

    known = json.loads(about)
    chosen = command_part(command, "settings")(**settings_from_toml(settings))
    study = known["study"] | ({"kind": space.kind, "n_features": space.n_features} if space else {})
    shown = dict(zip(names, map(str, files), strict=True))
    for named in named_files:
        shown |= named
    findings = command_part(command, "describe")(ReportInputs(shown, known["facts"], study), chosen)
    artefacts = read_json(shown[ARTEFACTS]) if ARTEFACTS in shown else {}
    notices = [*known["notices"], *artefacts.pop("notices", ()), *findings.notices]
    notices = list(dict.fromkeys(notices))
    excluded = list(dict.fromkeys(map(tuple, [*known["excluded"], *findings.excluded])))
    methods = methods_paragraph(findings, chosen, study, artefacts.pop("methods", ""))
    graph = graph_svg(**known["graph"])
    summary = {
        "format_version": FORMAT_VERSION,
        "natflow_version": __version__,
        "command": command,
        "simulated": study["simulated"],
        "headline": findings.headline,
        **findings.summary,
        **({ARTEFACTS: artefacts} if artefacts else {}),
        "notices": notices,
        "excluded": [{"what": what, "why": why} for what, why in excluded],
        "nodes": {"run": None, "cached": None},  # only natflow.run can count them
    }
    page = render_report(
        graph,
        space,
        command=command,
        title=TITLES.get(command, "Custom workflow"),
        simulated=study["simulated"],
        study=study_line(study),
        headline=findings.headline,
        sections=findings.sections,
        notices=notices,
        excluded=excluded,
        methods=methods,
        references=references(findings),
        settings=settings,
    )
    texts = (
        page,
        methods_markdown(methods, references(findings)),
        settings,
        to_json(_dataset_description(command, study["simulated"])),
        graph,
        to_json(summary),
    )
    for name, text in zip(REPORT_FILES, texts, strict=True):
        output_path(name).write_text(text, encoding="utf-8", errors="replace")
    return {"files": {name: output_path(name) for name in REPORT_FILES}}


def _dataset_description(command: str, simulated: bool) -> dict[str, Any]:
    return {
        "Name": f"natflow {command}" + " of simulated data" * simulated,
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "natflow", "Version": __version__}],
        **({"Simulated": True} if simulated else {}),
    }
