"""Everything that would stop preprocessing, found before it starts."""

import difflib
from collections.abc import Iterator
from pathlib import Path

from natflow._errors import InputError
from natflow.methods.registration._nuisance_signals import COLUMNS
from natflow.methods.series._cleaning import nuisance_count
from natflow.study._confounds import STRATEGIES
from natflow.workflows.preprocess._bids_raw import RawStudy, Scan, read_raw_study
from natflow.workflows.preprocess._settings import PreprocessSettings
from natflow.workflows.preprocess.engines._niimath import Engine, NiimathEngine, niimath_problems

_STRATEGY_COLUMNS = {"wm_csf": 2, "acompcor": 5, "motion": 6, "motion12": 12, "motion24": 24}
_MIN_DEGREES_OF_FREEDOM = 5


def engine_class(name: str) -> type[Engine]:
    """Return an engine; Nipype's FSL and SPM interfaces are imported only when asked for."""
    if name == "fsl":
        from natflow.workflows.preprocess.engines._fsl import FslEngine

        return FslEngine
    if name == "spm":
        from natflow.workflows.preprocess.engines._spm import SpmEngine

        return SpmEngine
    return NiimathEngine


def checked_raw_study(folder: str | Path, settings: PreprocessSettings) -> RawStudy:
    """Return the study, or raise every problem of it, of the settings and of the engine."""
    problems = [*niimath_problems(), *engine_class(settings.engine).problems(settings)]
    problems += _unknown_confounds(settings)
    try:
        study = read_raw_study(folder, settings)
    except InputError as error:
        raise InputError([*problems, *error.problems]) from None
    problems += study.problems
    for scan in study.scans:
        problems += _cleaning_problems(scan, settings)
    if problems:
        raise InputError(problems)
    return study


def high_pass_filter(scan: Scan, settings: PreprocessSettings) -> tuple[float, float | None]:
    """Return a run's cut-off and the time between volumes; cycles per run need no real TR."""
    if settings.high_pass_cycles:
        tr = scan.tr or 1.0
        return settings.high_pass_cycles / (scan.n_volumes * tr), tr
    return (settings.high_pass or 0.0) if scan.tr else 0.0, scan.tr


def _unknown_confounds(settings: PreprocessSettings) -> Iterator[str]:
    strategies = [name for name in STRATEGIES if name != "aroma"]
    for name in settings.denoise or ():
        if name.casefold() not in (*strategies, *COLUMNS):
            close = difflib.get_close_matches(name, [*strategies, *COLUMNS], n=1)
            yield (
                f"--denoise: preprocessing computes no confound {name!r}"
                + (f" (did you mean {close[0]!r}?)" if close else "")
                + f"; it takes columns or the strategies {', '.join(strategies)}"
            )


def _cleaning_problems(scan: Scan, settings: PreprocessSettings) -> Iterator[str]:
    removed = nuisance_count(
        scan.n_volumes, settings.detrend or 0, *high_pass_filter(scan, settings)
    )
    removed += sum(_STRATEGY_COLUMNS.get(name.casefold(), 1) for name in settings.denoise or ())
    if removed > 1 and scan.n_volumes - removed < _MIN_DEGREES_OF_FREEDOM:
        yield (
            f"{scan.echoes[0]}: cleaning would fit {removed} regressors to {scan.n_volumes} "
            "volumes; ask for less with --denoise, --detrend or --high-pass (which is in Hz)"
        )
