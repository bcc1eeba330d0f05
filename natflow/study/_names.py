"""Which spellings name the same subject, run or condition."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence

from natflow.io._patterns import natural_order as natural_order
from natflow.io._tables import Table


def _without_padding(text: str) -> str:
    """Drop what spreadsheets drop or add: leading zeros, and a final .0."""
    return re.sub(r"^0+(?=\d)", "", text).removesuffix(".0") if text[:1].isdigit() else text


def subject_key(name: str) -> str:
    """Return one spelling for ``sub-01``, ``01`` and ``1``."""
    text = unicodedata.normalize("NFKC", name).strip().casefold()
    return _without_padding(re.sub(r"^sub[-_]|^sub(?=\d)", "", text))


def run_key(name: str) -> str:
    """Return one spelling for ``run-01``, ``01`` and ``1``."""
    return _without_padding(re.sub(r"^run[-_]?(?=\d)", "", name, flags=re.IGNORECASE))


def session_key(name: str) -> str:
    """Return one spelling for ``ses-01``, ``01`` and ``1``."""
    return _without_padding(name.removeprefix("ses-")).casefold()


def session_of(run: str | None) -> str | None:
    """Return the session in a run's name, such as ``ses-pre_run-2``."""
    found = re.search(r"^ses-([^_]+)", run or "")
    return session_key(found[1]) if found else None


def run_number(run: str | None) -> str | None:
    """Return the number in a run's name; a name that is not made of BIDS entities is all number."""
    if not run or not re.fullmatch(r"((ses|acq|ce|rec|dir|run)-[^_]+(_|$))+", run):
        return run and run_key(run)
    found = re.search(r"(?:^|_)run-([^_]+)", run)
    return _without_padding(found[1]) if found else None


def run_order(run: str | None) -> tuple[list[tuple[int, str]], ...]:
    """Return a sort key by session and number: what else a name says may be counterbalanced."""
    return tuple(map(natural_order, (session_of(run), run_number(run) or (run and "1"), run)))


def some(names: Sequence[str], most: int = 8) -> str:
    """Return a list for a message, cut short if it is long."""
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def spelling_problems(table: Table, column: str, labels: Sequence[str | None]) -> Iterator[str]:
    """Yield labels that differ from a commoner one only by case, width or a final full stop."""
    commonest: dict[str, str] = {}
    for label, _ in Counter(filter(None, labels)).most_common():
        key = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if (usual := commonest.setdefault(key, label)) != label:
            yield (
                f"{table.where(labels.index(label))}: {column} {label!r} looks like a misspelling "
                f"of {usual!r}; spell them alike, or give them distinct names"
            )
