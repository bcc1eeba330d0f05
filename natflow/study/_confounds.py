"""Confound tables, as every version of fMRIPrep names their columns."""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from natflow._errors import InputError
from natflow.methods.series._cleaning import framewise_displacement, moved_frames, nuisance_count
from natflow.study._motion_files import MOTION as MOTION
from natflow.study._motion_files import read_confound_table, unknown_order

if TYPE_CHECKING:
    from natflow.settings._base import AnalysisSettings
    from natflow.study._run import Run

_EXPANSIONS = ("", "_derivative1", "_power2", "_derivative1_power2")
_COLUMN_STRATEGIES = {
    "none": (),
    "wm_csf": ("white_matter", "csf"),
    "global": ("global_signal",),
    "motion": MOTION,
    "motion12": tuple(name + end for name in MOTION for end in _EXPANSIONS[:2]),
    "motion24": tuple(name + end for name in MOTION for end in _EXPANSIONS),
    "acompcor": tuple(f"a_comp_cor_{index:02}" for index in range(5)),
}
# fMRIPrep writes as many of these as a run needs, which can be none.
_FAMILY_STRATEGIES = {
    "cosine": r"cosine\d+",
    "outliers": r"(motionoutlier|nonsteadystateoutlier)\d+",
    "aroma": r"(aromamotion|aromaaggrcomp)\d+",
}
STRATEGIES = (*_COLUMN_STRATEGIES, *_FAMILY_STRATEGIES)
# What compares a volume with the one before is undefined for the first.
_DIFFERENCES = "derivative|dvars|displacement|rmsd"
# With fewer, correlations between cleaned series are mostly artefacts of the cleaning.
_MIN_DEGREES_OF_FREEDOM = 5


def _key(name: str) -> str:
    """One spelling for white_matter and WhiteMatter, and for trans_x and X."""
    key = re.sub(r"[\s_-]", "", name.casefold())
    return f"trans{key}" if key in ("x", "y", "z") else key


class Confounds:
    """The rows of a confound table that belong to a run's kept volumes."""

    def __init__(
        self, path: str | Path, n_volumes: int, start: int = 0, file_volumes: int | None = None
    ) -> None:
        """Read a table with a row per volume of the file, or per kept volume."""
        self._path = Path(path)
        self._table, self._radians = read_confound_table(self._path)
        self._numbers = cache(self._table.numbers)
        self._headers: dict[str, list[str]] = {}
        for header in self._table.columns:
            self._headers.setdefault(_key(header), []).append(header)
        n_rows = len(self._table)
        covers_file = n_rows == file_volumes if file_volumes else n_rows >= start + n_volumes
        if not covers_file and n_rows != n_volumes:
            raise InputError(
                f"{self._path} has {n_rows} rows, but its run has "
                f"{file_volumes or start + n_volumes} volumes; give one row per volume"
            )
        first = start if covers_file else 0
        self._rows = slice(first, first + n_volumes)
        self._n_volumes = n_volumes

    def regressors(self, denoise: Sequence[str]) -> np.ndarray:
        """Return the (T, N) signals that these strategies and column names stand for."""
        columns: dict[str, np.ndarray] = {}
        problems: list[str] = []
        for request in denoise:
            try:
                columns.update({_key(name): self._kept(name) for name in self._names(request)})
            except InputError as error:
                problems.extend(error.problems)
        if problems:
            raise InputError(problems)
        return np.array(list(columns.values())).reshape(len(columns), self._n_volumes).T

    @property
    def has_motion(self) -> bool:
        """Whether the table tells how far each frame moved."""
        has_columns = self.has("framewise_displacement") or all(map(self.has, MOTION))
        return has_columns and self._radians is not None

    def displacement(self) -> np.ndarray:
        """Return the (T,) framewise displacement in mm."""
        if self._radians is None:
            raise unknown_order(self._path)
        if not self.has_motion:
            raise InputError(
                f"{self._path} has neither framewise_displacement nor the six motion columns "
                f"({', '.join(MOTION)}), which --scrub needs; add them, or pass --scrub 0"
            )
        if self.has("framewise_displacement"):
            return self._kept("framewise_displacement", first=0.0)
        return framewise_displacement(np.column_stack([self._kept(name) for name in MOTION]))

    def has(self, name: str) -> bool:
        """Tell whether the table has this column, in any spelling."""
        return _key(name) in self._headers

    def _names(self, request: str) -> Sequence[str]:
        strategy = request.casefold()
        # All six columns together span the same space in any order and unit; one alone does not.
        if self._radians is None and _key(request).startswith(("trans", "rot")):
            raise unknown_order(self._path)
        if strategy not in _FAMILY_STRATEGIES:
            return _COLUMN_STRATEGIES.get(strategy, (request,))
        pattern = _FAMILY_STRATEGIES[strategy]
        names = [name for name in self._table.columns if re.fullmatch(pattern, _key(name))]
        if strategy == "aroma" and not names:
            raise InputError(f"{self._path} has no aroma_motion columns; take aroma off --denoise")
        return names

    def _whole(self, name: str) -> np.ndarray:
        """A column of the whole table; derivatives and squares are computed if it lacks them."""
        key = _key(name)
        if len(headers := self._headers.get(key, [])) > 1:
            raise InputError(f"{self._path} has both {' and '.join(headers)}; keep one of them")
        if headers:
            unit = self._radians if key.startswith("rot") else None
            return self._numbers(headers[0]) * (unit or 1.0)
        if name.endswith("_power2"):
            return self._whole(name.removesuffix("_power2")) ** 2
        if name.endswith("_derivative1"):
            return np.diff(self._whole(name.removesuffix("_derivative1")), prepend=np.nan)
        close = difflib.get_close_matches(
            name, [*STRATEGIES, *self._table.columns], n=1, cutoff=0.75
        )
        raise InputError(
            f"{self._path} has no column {name!r}"
            + (f" (did you mean {close[0]!r}?)" if close else "")
            + f"; --denoise takes its columns or the strategies {', '.join(STRATEGIES)}"
        )

    def _kept(self, name: str, first: float | None = None) -> np.ndarray:
        values = np.array(self._whole(name), dtype=float)
        if len(values) > 1 and np.isnan(values[0]) and re.search(_DIFFERENCES, _key(name)):
            values[0] = values[1] if first is None else first
        values = values[self._rows]
        if (gaps := np.flatnonzero(~np.isfinite(values))).size:
            where = self._table.where(self._rows.start + int(gaps[0]))
            raise InputError(
                f"{where}: {name} has no value ({gaps.size} such rows); "
                "fill them in, or clean without this column"
            )
        return values


def needs_table(denoise: Sequence[str], scrub: float | None) -> bool:
    """Tell whether this cleaning reads a confound table."""
    return bool(scrub) or any(name.casefold() != "none" for name in denoise)


def run_confounds(run: "Run") -> Confounds:
    """Read the confound table of a study's run."""
    if run.confounds is None:
        raise InputError(
            f"{run.where}: --denoise and --scrub need a confound table for {run.path.name}; "
            f"name it in the confounds column of {run._table}"
        )
    return Confounds(run.confounds, run.n_volumes, run.start, run.info.n_volumes)


def confound_problems(run: "Run", settings: "AnalysisSettings") -> Iterable[str]:
    """Yield whatever would stop this run from being cleaned as the settings say."""
    n_regressors, problems = 0, list(_filter_problems(run, settings.high_pass))
    high_pass = 0.0 if problems else settings.high_pass or 0.0
    try:
        if needs_table(settings.denoise, settings.scrub):
            confounds = run_confounds(run)
            if settings.scrub:
                problems.extend(_scrub_problems(run, confounds, settings.scrub))
            n_regressors = confounds.regressors(settings.denoise).shape[1]
    except InputError as error:
        problems.extend(error.problems)
    removed = n_regressors + nuisance_count(run.n_volumes, settings.detrend or 0, high_pass, run.tr)
    if removed > 1 and run.n_volumes - removed < _MIN_DEGREES_OF_FREEDOM:
        problems.append(
            f"{run.where}: cleaning would fit {removed} regressors to {run.n_volumes} volumes; "
            "ask for less with --denoise, --detrend or --high-pass"
        )
    return problems


def _filter_problems(run: "Run", high_pass: float) -> Iterator[str]:
    if high_pass and run.tr is None:
        yield f"{run.where}: --high-pass needs the repetition time; pass --tr"
    elif high_pass and run.tr and high_pass >= 0.5 / run.tr:
        yield (
            f"--high-pass {high_pass:g} would remove everything at a TR of {run.tr:g} s; "
            f"it is in Hz, and must be below {0.5 / run.tr:.3g}"
        )


def _scrub_problems(run: "Run", confounds: Confounds, scrub: float) -> Iterator[str]:
    try:
        still = np.count_nonzero(~moved_frames(confounds.displacement(), scrub))
    except InputError as error:
        yield from error.problems
        return
    if still < _MIN_DEGREES_OF_FREEDOM:
        yield (
            f"{run.confounds}: --scrub {scrub:g} leaves {still} of {run.n_volumes} frames; "
            "raise it, or leave this run out"
        )
