"""Write the parts of the manual that come from the code: settings tables and the reference."""

import re
from dataclasses import fields
from pathlib import Path

from benchmarks.pages import markdown_table, with_block
from docs.reference import BLOCKS
from natflow._commands import TITLES, command_part
from natflow.cli._arguments import default_text
from natflow.settings import AnalysisSettings, RunSettings
from natflow.settings._base import field_type, flag

DOCS = Path(__file__).parent


def _settings_table(name: str) -> str:
    shared = {"analysis": AnalysisSettings, "run": RunSettings}
    owner = shared.get(name) or command_part(name, "settings")
    inherited = {}
    if name in TITLES and issubclass(owner, AnalysisSettings):
        inherited = {declared.name: declared.default for declared in fields(AnalysisSettings)}
    rows = []
    for declared in fields(owner):
        if declared.name in inherited and inherited[declared.name] == declared.default:
            continue
        is_off_switch = field_type(owner, declared.name).item is bool and declared.default
        option = f"`{flag(declared.name)}`" + f", `{flag('no_' + declared.name)}`" * bool(
            is_off_switch
        )
        choices = ", ".join(f"`{choice}`" for choice in declared.metadata["choices"] or ())
        meaning = declared.metadata["help"] + f": {choices}" * bool(choices)
        rows.append([option, default_text(declared.default), meaning])
    table = markdown_table(["Option", "Default", "Meaning"], rows)
    more = "\n\nThe [settings of every analysis](study.md#settings-of-every-analysis) apply too."
    return table + more * bool(inherited)


def generated(page: Path) -> str:
    """Return a page with its generated parts up to date."""
    text = page.read_text(encoding="utf-8")
    for name in re.findall(r"<!-- settings:(\w+) -->", text):
        text = with_block(text, f"settings:{name}", _settings_table(name))
    for name, write in BLOCKS.items():
        text = with_block(text, name, write()) if f"<!-- {name} -->" in text else text
    return text


if __name__ == "__main__":
    for path in DOCS.glob("*.md"):
        path.write_text(generated(path), encoding="utf-8")
