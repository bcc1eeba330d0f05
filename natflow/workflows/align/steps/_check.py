"""Steps that check what an alignment gains."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from natflow.interfaces._kinds import Count, FromTable, SeriesFile
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step
from natflow.methods.alignment._hyperalignment import zscore
from natflow.methods.alignment._segment_matching import segment_accuracy
from natflow.methods.resampling._draws import feature_blocks

_VALUES_PER_BLOCK = 10_000_000
# All segments are compared with each other, so an endless film is judged by its beginning.
MAX_SEGMENTS = 1000
_MATCHED = {
    "table": "Accuracy by film and subject, with and without alignment (.tsv).",
    "isc": "Two maps: mean ISC without and with alignment.",
}


def _match_needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(0.5 + 12e-9 * size.runs * MAX_SEGMENTS**2, 0.1 + 2 * size.gb)


@step(_MATCHED, needs=_match_needs, file_names={"table": "segments"})
def match_segments(
    series: list[SeriesFile],
    subjects: list[str],
    aligned: list[SeriesFile],
    films: list[str] | None = None,
    components: list[Path] | None = None,
    segment: Count = 6,
    second_half: bool = False,
) -> Outputs:
    """Match each subject's film segments to the others' mean, with and without alignment.

    Parameters
    ----------
    series
        A time x feature series for each subject and film.
    subjects, films
        Whose each series is, and of which film; by default all are of one film.
    aligned
        The same series in the shared space, from `apply_transform`.
    components
        Their components, from the same, to match in place of ``aligned``.
    segment
        Volumes in a segment.
    second_half
        Use only the second half of each film.
    """
    import pandas as pd

    names, tables, maps = np.array(films or ["film"] * len(series)), [], []
    for film in dict.fromkeys(names.tolist()):
        own = np.flatnonzero(names == film)
        n_volumes = len(np.load(series[own[0]], "r"))
        first = n_volumes // 2 if second_half else 0
        segments = min((n_volumes - first) // segment, MAX_SEGMENTS)
        span = first, segments, segment
        before, isc_before = _match([series[i] for i in own], *span, standardise=True)
        after, isc_after = _match([aligned[i] for i in own], *span)
        if components:
            after, _ = _match([components[i] for i in own], *span)
        about = {"condition": film, "subject": [subjects[i] for i in own], "segments": segments}
        tables.append(pd.DataFrame(about | {"unaligned": before, "aligned": after}))
        maps.append([isc_before, isc_after])
    return {"table": pd.concat(tables), "isc": np.array(maps, np.float32).mean(axis=0)}


def _match(
    paths: Sequence[Path], first: int, segments: int, length: int, standardise: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return each subject's accuracy and each feature's ISC, from the volume ``first`` on."""
    from natflow.methods.correlation._isc import isc

    n_volumes, n_features = np.load(paths[0], "r").shape
    synchrony = np.empty(n_features)

    def blocks() -> Iterator[np.ndarray]:
        for columns in feature_blocks(n_features, _VALUES_PER_BLOCK // n_volumes // len(paths)):
            series = (np.load(path, "r")[:, columns] for path in paths)
            block = np.stack([(zscore(s) if standardise else s)[first:] for s in series])
            synchrony[columns] = isc(list(block))
            yield block[:, : segments * length]

    return segment_accuracy(blocks(), length), synchrony


@step({"figure": "The figure."}, needs=Needs(0.15))
def alignment_gain_figure(
    table: FromTable, by: str = "condition", label: str = "accuracy"
) -> Outputs:
    """Draw each subject's accuracy with and without alignment.

    Parameters
    ----------
    table
        Rows with the columns unaligned and aligned. Chance is 1 / segments, or else one half.
    by
        The column that names the panels.
    label
        What was measured.
    """
    from natflow.workflows.align.report._figures import gain_figure

    panels = {
        str(name): (
            rows["unaligned"].to_numpy(float),
            rows["aligned"].to_numpy(float),
            1 / rows["segments"].iloc[0] if "segments" in rows else 0.5,
        )
        for name, rows in table.groupby(by, sort=False)
    }
    return {"figure": gain_figure(panels, label)}
