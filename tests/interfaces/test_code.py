"""Which changes to the source make a step stale."""

import ast
import shutil
from pathlib import Path

import pytest

import natflow
from natflow.interfaces import _code

ROOT = Path(natflow.__file__).parent


def forget():
    for cached in (_code._read, _code._our_source, _code._our_version):
        cached.cache_clear()


def versions():
    forget()
    report = "natflow.nodes.results._report"
    return {
        "clean": _code.code_version("natflow.nodes.series._cleaning"),
        "report": _code.code_version(report),
        "isc text": _code.versions_of_parts(report, {"command": "isc"}),
        "pls text": _code.versions_of_parts(report, {"command": "pls"}),
    }


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source") / "natflow"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns("__pycache__"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_code, "_ROOT", folder)
        yield folder
    forget()


@pytest.mark.parametrize(
    ("file", "stale", "spared"),
    [
        ("methods/series/_cleaning.py", {"clean"}, set()),
        ("report/_html.py", {"report"}, {"clean"}),  # imported inside a function
        ("report/report.css", {"report"}, {"clean"}),
        ("report/_style.py", {"report"}, {"clean"}),
        ("workflows/pls/report/_findings.py", {"pls text"}, {"clean", "report", "isc text"}),
        ("cli/_main.py", set(), {"clean", "report", "isc text", "pls text"}),
    ],
)
def test_a_change_makes_stale_what_runs_it_and_little_else(copy, file, stale, spared):
    before = versions()
    with (copy / file).open("a") as source:
        source.write("\nCHANGED = 1\n")
    changed = {name for name, version in versions().items() if version != before[name]}
    assert stale <= changed
    assert not spared & changed


def test_every_import_in_the_package_is_found():
    for path in ROOT.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        found = set(_code._imported(text, "natflow"))
        for statement in ast.walk(ast.parse(text)):
            if isinstance(statement, ast.Import):
                assert {alias.name for alias in statement.names} - {"natflow"} <= found, path
            elif isinstance(statement, ast.ImportFrom):
                names = [_code._exported(statement.module, alias.name) for alias in statement.names]
                assert {statement.module}.union(*names) <= found, path


def test_a_lazy_name_leads_to_the_module_that_defines_it():
    home = natflow.methods.isc.__module__
    assert home in _code._sources(_code._imported("from natflow.methods import isc as f", ""))
    assert home in _code._sources(_code._imported("import natflow.methods as m", ""))


def test_the_figures_of_states_depend_on_the_code_that_draws_them():
    sources = _code._sources(["natflow.workflows.states.steps._figures"])
    assert "natflow.workflows.states.report._choice_figures" in sources
