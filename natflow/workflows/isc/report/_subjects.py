"""Each subject's ISC, and who stands out or seems mistimed."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from natflow.report._findings import Picture, ReportInputs, Section, Tabular, listing
from natflow.workflows.isc.report._words import stem_of

_MOST_NAMED = 10


def subject_rows(results: ReportInputs, condition: str) -> pd.DataFrame:
    """Return a condition's table of subjects."""
    return results.table(f"tables/{stem_of(condition)}_subjects.tsv")


def mistimed_subjects(results: ReportInputs, condition: str) -> dict[str, dict[str, Any]]:
    """Return by how much each mistimed subject's responses follow the others'."""
    table, tr = subject_rows(results, condition), results.fact(f"{stem_of(condition)}/tr")
    return {
        str(row.subject): {
            "lag_volumes": row.lag_volumes,
            "lag_seconds": tr and round(row.lag_volumes * tr, 2),
        }
        for row in table[table.mistimed].itertuples()
    }


def _offset(subject: str, lag: dict[str, Any]) -> str:
    volumes, seconds = lag["lag_volumes"], lag["lag_seconds"]
    length = f"{abs(volumes):.1f} volumes" + (f" ({abs(seconds):.1f} s)" if seconds else "")
    # A scan that begins before the film shows each scene at a later volume.
    return f"{subject}, {length} {'early' if volumes > 0 else 'late'}"


def timing_notices(conditions: dict[str, Any]) -> Iterator[str]:
    """Yield a notice for each condition in which a run seems to start early or late."""
    for name, found in conditions.items():
        if runs := [_offset(*item) for item in found["mistimed"].items()]:
            more = f"; and {len(runs) - _MOST_NAMED} more" * (len(runs) > _MOST_NAMED)
            yield (
                f"In {name}, these runs seem to start at another moment of the stimulus than the "
                f"others: {'; '.join(runs[:_MOST_NAMED])}{more}. That lowers ISC. Check the "
                "stimulus logs, and line the runs up with the start and stop columns; a run that "
                "starts early needs a larger start."
            )


def subjects_section(results: ReportInputs, conditions: dict[str, Any]) -> Section:
    """Return the section on the subjects."""
    flagged = [
        f"{listing(c['outliers'])} in {name}" for name, c in conditions.items() if c["outliers"]
    ]
    text = "No subject's ISC was flagged as an outlier."
    if flagged:
        text = (
            f"Outliers: {'; '.join(flagged)}. They stay in the analysis. A low value can mean "
            "sleep, motion or poor registration."
        )
    columns, untimed = {}, []
    for name in conditions:
        table = subject_rows(results, name).set_index("subject")
        notes = table.outlier.map({True: " outlier", False: ""})
        notes += table.mistimed.map({True: " mistimed", False: ""})
        columns[name] = table.isc.map("{:.3f}".format) + notes
        untimed += [name] * bool(table.lag_volumes.isna().all())
    timing = "Each subject was also compared with the others at every lag: "
    mistimed = any(found["mistimed"] for found in conditions.values())
    timing += "see the notice on mistimed runs." if mistimed else "no run seems mistimed."
    if untimed:
        timing += f" In {listing(untimed)} there is too little synchrony to tell."
    values = pd.DataFrame(columns).reset_index(names="subject", allow_duplicates=True)
    caption = (
        "Each subject's correlation with the mean of the others, averaged over the map. Lines are "
        "medians; rings mark subjects more than 3.5 robust SDs from them."
    )
    picture = Picture(results.path("figures/subjects.png"), caption)
    listed = Tabular(values, "The same values. The folder tables has them all, with the lags.", 40)
    return Section("Subjects", [text, timing, picture, listed])
