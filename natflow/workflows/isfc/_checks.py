"""What keeps a study from the ISFC workflow."""

from collections.abc import Iterator, Sequence

from natflow.nodes.connectivity._seeds import find_region
from natflow.spaces._atlas_files import read_atlas_file
from natflow.study._checks import too_few_subjects, unequal_lengths, unknown_conditions
from natflow.study._study import Study
from natflow.workflows.isfc._settings import IsfcSettings

MIN_SUBJECTS = 3


def _region_names(study: Study, settings: IsfcSettings) -> Sequence[str]:
    """Return the names that the regions will have; an atlas names numbered parcels."""
    info, own = study.runs[0].info, []
    if info.kind == "parcels" and not (info.is_array and (settings.mask or settings.surface)):
        own = list(info.names) or [str(column + 1) for column in range(info.n_features)]
    if settings.atlas and all(name.isdigit() for name in own):
        return read_atlas_file(settings.atlas, settings.atlas_labels).names
    return own


def check_isfc(study: Study, settings: IsfcSettings) -> Iterator[str]:
    """Yield what keeps a study from this analysis."""
    yield from unequal_lengths(study)
    yield from too_few_subjects(study, MIN_SUBJECTS)
    yield from unknown_conditions(study, "--contrast", settings.contrast or ())
    if settings.contrast:
        first, second = ({run.subject for run in study.runs_of(c)} for c in settings.contrast)
        if 0 < (n := len(first & second)) < MIN_SUBJECTS:
            yield (
                f"--contrast: only {n} of the subjects have both conditions; it needs "
                f"{MIN_SUBJECTS} or more, or two separate sets of people"
            )
    for group in (group for group in settings.groups or () if group not in study.groups):
        known = ", ".join(study.groups) or "none; add a 'group' column"
        yield f"--groups: {study.source} has no group {group!r}; it has {known}"
    names = _region_names(study, settings) if settings.seeds else ()
    for seed in settings.seeds:
        find_region("--seeds", seed, names)
