"""A user's workflow in words: what each step did, and what those that test have found."""

from collections.abc import Iterator, Mapping
from pathlib import PurePosixPath
from typing import Any

from natflow.report._findings import Findings, Picture, ReportInputs, Section, Tabular, count
from natflow.settings._base import AnalysisSettings

_CAPTIONS = {
    "thresholded": "The effect where it is significant.",
    "statistic": "The test statistic, significant or not.",
    "runs": "A row for each run.",
    "significant": "What is significant, the strongest first. The index counts from 0.",
}


def _purpose(record: Mapping[str, Any]) -> str:
    """Return what a step does, from the first line of its docstring."""
    scope = f"On each of {count(len(record['runs']), 'run')}: " * record["per_run"]
    if record["summary"] is None:
        return f"{scope}{record['what']}, which is not one of natflow's own steps."
    chosen = ", ".join(f"{name} = {value}" for name, value in record["settings"].items())
    does = record["summary"].partition("\n")[0].replace("``", "")
    does = does[0].lower() + does[1:] if scope else does
    return scope + does + f" Settings: {chosen}." * bool(chosen)


def _blocks(results: ReportInputs, record: Mapping[str, Any]) -> Iterator[Any]:
    for name in record["files"]:
        path = PurePosixPath(name)
        output = path.stem.removeprefix(f"{record['name']}_")
        caption = _CAPTIONS.get(output, f"The output '{output}'.")
        if path.parts[0] == "figures":
            yield Picture(results.path(name), caption)
        elif path.parts[0] == "tables" and not (record["per_run"] and output != "runs"):
            yield Tabular(results.table(name), caption, max_rows=12)
    if kept := list(record["outputs"]):
        yield f"In Python, results[{record['name']!r}] has: {', '.join(kept)}."
    if record["too_large"]:
        yield f"Too large to keep from a step between others: {', '.join(record['too_large'])}."


def _told(results: ReportInputs, record: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return what one of our steps says of its own result."""
    stored = record["outputs"].get("about") if record["summary"] else None
    stored = stored[0] if isinstance(stored, list) else stored
    return results.json(stored["file"]) if stored and "file" in stored else {}


def describe_flow(results: ReportInputs, settings: AnalysisSettings) -> Findings:
    """Return the findings of a user's workflow, step by step."""
    sections, headlines, methods, notices, references, steps = [], [], [], [], [], {}
    for name in results.fact("steps"):
        record = results.json(f"steps/{name}/step.json")
        told = _told(results, record)
        found = [told["finding"]] if "finding" in told else []
        sections.append(Section(name, [_purpose(record), *found, *_blocks(results, record)]))
        headlines += found if "significant" in record["outputs"] else []
        methods.append(told.get("methods") or f"Step '{name}'. {_purpose(record)}")
        notices += [f"{name}: {notice}" for notice in told.get("notices", ())]
        references += told.get("references", ())
        steps[name] = {key: record[key] for key in ("outputs", "runs", "per_run", "too_large")}
    headline = " ".join(headlines) or f"{count(len(steps), 'step')}: {', '.join(steps)}."
    text = " ".join(dict.fromkeys(methods))
    return Findings(headline, {"steps": steps}, sections, text, references, notices)
