"""Running one kind of measurement, and writing its tables into the manual."""

import argparse
import fcntl
import re
import tempfile
from importlib import import_module
from pathlib import Path

import natflow  # noqa: F401  (turns Nipype's telemetry off)
from benchmarks.harness import MEASURED, ROOT, Row


def with_block(page: str, name: str, text: str) -> str:
    """Return the page with ``text`` between ``<!-- name -->`` and ``<!-- /name -->``."""
    block = re.compile(f"(<!-- {name} -->).*?(<!-- /{name} -->)", re.DOTALL)
    return block.sub(lambda found: f"{found[1]}\n{text}\n{found[2]}", page)


def _rewrite(path: Path, name: str, text: str) -> None:
    with path.open("r+", encoding="utf-8") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # cases may be measured side by side
        page = with_block(file.read(), name, text)
        file.seek(0)
        file.write(page)
        file.truncate()


def markdown_table(header: list[str], rows: list[list[str]]) -> str:
    """Return a table whose cells may contain bars."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(c.replace('|', '&#124;') for c in line)} |" for line in lines)


def _table(rows: list[Row]) -> str:
    width = 3 if any(row.target for row in rows) else 2
    return markdown_table(["What", "Measured", "Target"][:width], [list(r[:width]) for r in rows])


def measure(kind: str, page: str) -> None:
    """Run the cases named on the command line, or all that the page has a table for."""
    path = ROOT / "docs" / page
    known = re.findall(rf"<!-- {kind}:(\w+) -->", path.read_text(encoding="utf-8"))
    parser = argparse.ArgumentParser(description=f"Measure and rewrite tables of docs/{page}.")
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(known)} (default: all)")
    cases = parser.parse_args().cases or known
    if unknown := set(cases) - set(known):
        parser.error(f"no such case: {', '.join(unknown)}")
    for case in cases:
        rows = []
        MEASURED.clear()
        with tempfile.TemporaryDirectory(prefix="natflow-") as folder:
            for row in getattr(import_module(f"benchmarks.cases.{case}"), kind)(Path(folder)):
                print(case, *filter(None, row), sep=" | ", flush=True)
                rows.append(row)
        if MEASURED and case != "memory":
            rows.append(max(MEASURED, key=lambda cost: cost.memory_ratio).memory_row())
            print(case, *rows[-1], sep=" | ", flush=True)
        if rows:
            _rewrite(path, f"{kind}:{case}", _table(rows))
