"""Which runs the states workflow uses, and what the settings left open become for a study."""

import math
import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from natflow._errors import InputError
from natflow.methods.connectivity._isfc import window_starts
from natflow.study._confounds import Confounds, run_confounds
from natflow.study._run import Run
from natflow.study._study import Study
from natflow.workflows.states._settings import DEFAULT_K, StatesSettings

EVERYONE = "all"
_MOVED_MM = 0.5
_CONTROLS = r"td|tdc|nt|hc|ctl|ctrl|con|controls?|healthy.*|typical.*|neurotypical"


def is_rest(condition: str, settings: StatesSettings) -> bool:
    """Tell whether a condition is the resting state."""
    if settings.rest is not None:
        return condition == settings.rest
    return re.fullmatch(r"rest(ing)?([ _-]?state)?", condition.casefold()) is not None


def run_name(run: Run) -> str:
    """Return a run as the report names it."""
    return f"{run.subject}, {run.condition}" + (f", run {run.run}" if run.run else "")


class Plan:
    """A study's film and rest runs, and the settings with nothing left open.

    Attributes
    ----------
    film, rest : tuple of Run
        Without those that moved too much. Rest is empty unless edges are to be selected.
    notices : list of str
    excluded : list of (what, why)
    """

    def __init__(self, study: Study, asked: StatesSettings) -> None:
        self._listed, self._asked = study, asked
        self._confounds: dict[Run, Confounds | None] = {}
        self.notices: list[str] = []
        self.excluded: list[tuple[str, str]] = []
        films = [c for c in study.conditions if not is_rest(c, asked)]
        self.conditions = tuple(films or study.conditions)
        self.film = self._still([r for r in study.runs if r.condition in self.conditions])
        resting = [r for r in study.runs if r.condition not in self.conditions]
        self.rest = self._still(resting if asked.nuisance else [])

    @cached_property
    def study(self) -> Study:
        """The study of the runs that are used."""
        return replace(self._listed, runs=(*self.film, *self.rest))

    @property
    def tr(self) -> float:
        """The film runs' repetition time."""
        return self.film[0].tr or math.nan

    @cached_property
    def n_volumes(self) -> int:
        """The usual length of a film run."""
        return Counter(run.n_volumes for run in self.film).most_common(1)[0][0]

    @property
    def window(self) -> int:
        """The volumes in a window."""
        return round(self._asked.window / self.tr)

    @property
    def step(self) -> int:
        """The volumes from one window to the next."""
        return max(1, round(self._asked.step / self.tr))

    @property
    def n_windows(self) -> int:
        """The windows in a film run."""
        return len(window_starts(self.n_volumes, self.window, self.step))

    @property
    def groups(self) -> list[str]:
        """Each film run's group."""
        return [run.group or EVERYONE for run in self.film]

    @cached_property
    def controls(self) -> str:
        """The group that --reference names, or else the one that is named like controls."""
        names = list(dict.fromkeys(self.groups))
        controls = [name for name in names if re.fullmatch(_CONTROLS, name.casefold())]
        return self._asked.reference or (controls[0] if len(controls) == 1 else EVERYONE)

    @property
    def reference(self) -> str:
        """The reference group's name. Only the paper's analysis takes the controls unasked."""
        return self.controls if self._asked.reference or self._asked.as_published else EVERYONE

    @property
    def needs_second_fit(self) -> bool:
        """Whether groups are measured on states of their own, so that the reference cannot gain."""
        is_partial = not all(map(self.is_reference, self.film))
        return is_partial and not self._asked.as_published

    def is_reference(self, run: Run) -> bool:
        """Tell whether a run may be in other people's reference sets."""
        return self.reference in (EVERYONE, run.group)

    def viewing(self, run: Run) -> str:
        """Return which viewing of the film a run is."""
        several = len(self.conditions) > 1 and run.condition in self.conditions
        return " ".join(filter(None, [run.condition if several else None, run.run])) or "1"

    def motion(self, still_only: bool = True) -> list[float] | None:
        """Return each film run's mean displacement, in its still frames, if all runs tell it."""
        means = []
        for run in self.film:
            if (displacement := self._displacement(run)) is None:
                return None
            still = displacement[displacement <= self._limit]
            means.append(float(np.mean(still if still_only and still.size else displacement)))
        return means

    @cached_property
    def settings(self) -> StatesSettings:
        """The settings that the run uses and records."""
        asked, runs = self._asked, self.study.runs
        found: dict[str, Any] = {"conditions": self.study.conditions, "k": self._candidates()}
        if not asked.denoise and self._have("wm_csf", [self._has_tissues(run) for run in runs]):
            found["denoise"] = ("wm_csf",)
        if asked.scrub is None:
            tells = [self._displacement(run) is not None for run in runs]
            found["scrub"] = _MOVED_MM if not asked.despike and self._have("scrub", tells) else 0.0
        if asked.high_pass is None:
            found["high_pass"] = 1 / (self.window * self.tr)
        if asked.atlas is not None and runs[0].info.kind != "parcels":
            found["parcellate"] = True
        return replace(asked, **found)

    def _candidates(self) -> tuple[int, ...]:
        if self._asked.k != DEFAULT_K:
            return tuple(sorted(set(self._asked.k)))
        # With hardly more windows than states, every pair is trivially unambiguous.
        fitting = tuple(k for k in DEFAULT_K if 5 * k <= len(self.film) * self.n_windows)
        if fitting and fitting != DEFAULT_K:
            self.notices.append(f"The study is small, so at most {fitting[-1]} states were tried.")
        return fitting or DEFAULT_K[:1]

    def _have(self, step: str, available: list[bool]) -> bool:
        """A cleaning step that was not asked for runs only if it can run on every run."""
        what, needs = {
            "wm_csf": ("regression of white matter and CSF", "those signals"),
            "scrub": ("scrubbing", "motion estimates"),
        }[step]
        if not all(available):
            who = (
                f"{available.count(False)} of the runs have no"
                if any(available)
                else "no run has a"
            )
            self.excluded.append((what, f"{who} confound table with {needs}"))
        return all(available)

    @property
    def _limit(self) -> float:
        return self._asked.scrub or _MOVED_MM

    def _table(self, run: Run) -> Confounds | None:
        if run not in self._confounds:
            self._confounds[run] = None
            with suppress(InputError):  # `confound_faults` reports it
                self._confounds[run] = run_confounds(run)
        return self._confounds[run]

    def confound_faults(self) -> list[str]:
        """Return what is wrong with tables that would have been used unasked."""
        faults: list[str] = []
        for run in (run for run in self.study.runs if run.confounds is not None):
            try:
                table = self._table(run) or run_confounds(run)
                if table.has_motion:
                    table.displacement()
            except InputError as error:
                faults += error.problems
        return faults

    def _has_tissues(self, run: Run) -> bool:
        table = self._table(run)
        return table is not None and table.has("white_matter") and table.has("csf")

    def _displacement(self, run: Run) -> np.ndarray | None:
        if (table := self._table(run)) is not None:
            with suppress(InputError):
                return table.displacement()
        return None

    def _still(self, runs: list[Run]) -> tuple[Run, ...]:
        kept = []
        for run in runs:
            displacement = self._displacement(run)
            share = 0.0 if displacement is None else float(np.mean(displacement > self._limit))
            if share > self._asked.max_moved:
                why = f"{share:.0%} of its frames moved over {self._limit:g} mm"
                self.excluded.append((run_name(run), why))
            else:
                kept.append(run)
        return tuple(kept)
