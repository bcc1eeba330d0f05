"""The report and the texts beside it."""

import json
from typing import Any

from nipype.interfaces.base import traits

from natflow._commands import TITLES, command_part
from natflow._version import __version__
from natflow.interfaces._base import Step, StepInputs, StepOutputs, input_file, input_files
from natflow.io._json import to_json
from natflow.io._outputs import FORMAT_VERSION, SUMMARY
from natflow.io._settings_file import settings_from_toml

REPORT_FILES = (
    "report.html",
    "methods.md",
    "settings.toml",
    "dataset_description.json",
    "graph.svg",
    SUMMARY,
)


class _WriteReportInputs(StepInputs):
    command = traits.Enum(*TITLES, mandatory=True, desc="the workflow to describe")
    settings = traits.Str(mandatory=True, desc="the text of settings.toml")
    about = traits.Str(mandatory=True, desc="JSON: study, facts, notices, excluded and graph")
    names = traits.List(traits.Str, desc="the key of each file")
    files = input_files("the results to describe", mandatory=False)
    space = input_file("the space of the analysis", mandatory=False)


class _WriteReportOutputs(StepOutputs):
    files = traits.Dict(traits.Str, traits.Str, desc="the files written, by name")


class WriteReport(Step):
    input_spec = _WriteReportInputs
    output_spec = _WriteReportOutputs

    def _compute(self) -> dict[str, Any]:
        from natflow.report._findings import Results
        from natflow.report._graph_picture import graph_svg
        from natflow.report._html import render_report
        from natflow.report._methods import (
            methods_markdown,
            methods_paragraph,
            references,
            study_line,
        )

        command, about = self.inputs.command, json.loads(self.inputs.about)
        settings = command_part(command, "settings")(**settings_from_toml(self.inputs.settings))
        study = about["study"] | self._space_facts()
        files = dict(zip(self._optional("names") or (), self._optional("files") or (), strict=True))
        findings = command_part(command, "describe")(
            Results(files, about["facts"], study), settings
        )
        notices = list(dict.fromkeys([*about["notices"], *findings.notices]))
        excluded = list(dict.fromkeys(map(tuple, [*about["excluded"], *findings.excluded])))
        methods = methods_paragraph(findings, settings, study["simulated"])
        graph = graph_svg(**about["graph"])
        summary = {
            "format_version": FORMAT_VERSION,
            "natflow_version": __version__,
            "command": command,
            "simulated": study["simulated"],
            "headline": findings.headline,
            **findings.summary,
            "notices": notices,
            "excluded": [{"what": what, "why": why} for what, why in excluded],
            "nodes": {"run": None, "cached": None},  # only natflow.run can count them
        }
        page = render_report(
            graph,
            command=command,
            title=TITLES[command],
            simulated=study["simulated"],
            study=study_line(study),
            headline=findings.headline,
            sections=findings.sections,
            notices=notices,
            excluded=excluded,
            methods=methods,
            references=references(findings),
            settings=self.inputs.settings,
        )
        texts = (
            page,
            methods_markdown(methods, references(findings)),
            self.inputs.settings,
            to_json(_dataset_description(command, study["simulated"])),
            graph,
            to_json(summary),
        )
        for name, text in zip(REPORT_FILES, texts, strict=True):
            self._path(name).write_text(text, encoding="utf-8", errors="replace")
        return {"files": {name: str(self._path(name)) for name in REPORT_FILES}}

    def _space_facts(self) -> dict[str, Any]:
        if self._optional("space") is None:
            return {}
        from natflow.spaces._space import read_space

        space = read_space(self.inputs.space)
        return {"kind": space.kind, "n_features": space.n_features}


def _dataset_description(command: str, simulated: bool) -> dict[str, Any]:
    return {
        "Name": f"natflow {command}" + " of simulated data" * simulated,
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "natflow", "Version": __version__}],
        **({"Simulated": True} if simulated else {}),
    }
