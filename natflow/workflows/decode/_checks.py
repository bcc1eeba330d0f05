"""What keeps a study from being decoded."""

from collections import Counter
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

from natflow._errors import InputError
from natflow.methods.decoding._excerpts import group_folds
from natflow.spaces._atlas import place_atlas
from natflow.spaces._atlas_files import read_atlas_file
from natflow.spaces._definition import outline_space
from natflow.study._study import Study
from natflow.workflows.decode._settings import DecodeSettings
from natflow.workflows.decode.plan._excerpts import ExcerptList, list_excerpts
from natflow.workflows.decode.plan._plan import MIN_CNN_VOLUMES, Plan
from natflow.workflows.decode.plan._region_names import parcel_numbers, resolve_regions
from natflow.workflows.decode.plan._sounds import sound_seconds

MAX_CLASSES, MAX_EXCERPTS = 20, 5000
_AUDIO_EXTRA = ("librosa", "soundfile")


def _class_problems(study: Study, plan: Plan) -> Iterator[str]:
    classes, listed = plan.listed.classes, plan.listed.excerpts
    counts = Counter(excerpt.label for excerpt in listed)
    if len(classes) < 2:
        has = f"a single class, {classes[0]!r}" if classes else "no class"
        yield (
            f"{study.source}: has {has}, and decoding needs two or more; classes are the events' "
            f"{plan.settings.class_column} or, for runs without events, the conditions"
        )
    elif len(classes) > MAX_CLASSES:
        yield (
            f"{study.source}: has {len(classes):,} classes, and at most {MAX_CLASSES} are decoded; "
            "choose some with --classes, or another column with --class-column"
        )
    elif len(listed) > MAX_EXCERPTS:
        yield (
            f"{study.source}: has {len(listed):,} excerpts, and at most {MAX_EXCERPTS:,} are "
            "decoded; use fewer --classes, or longer --excerpt-seconds"
        )
    elif empty := [name for name in classes if not counts[name]]:
        causes = "; ".join(dict.fromkeys(why for _, why in plan.listed.excluded))
        yield f"{study.source}: no excerpt of {', '.join(map(repr, empty))} is left ({causes})"
    else:
        excerpts = plan.excerpts
        for label, name in enumerate(classes):
            if np.unique(excerpts.groups[excerpts.labels == label]).size < 2:
                yield (
                    f"{study.source}: only one {plan.unit} has class {name!r}, so none can be held "
                    "out; each class needs two subjects or, in a study of one subject, two runs"
                )


def _event_problems(listed: ExcerptList) -> Iterator[str]:
    for run, excerpts in listed.by_run().items():
        if excerpts[0].event is None:
            continue
        times = Counter((excerpt.onset, excerpt.duration) for excerpt in excerpts)
        (onset, _), repeats = times.most_common(1)[0]
        if repeats > 1:
            yield (
                f"{run.events}: has {repeats} events of the same length at {onset:g} s, which no "
                "GLM can tell apart; remove the duplicate, or leave its class out of --classes"
            )
        elif len(excerpts) > run.n_volumes - 3:
            yield f"{run.events}: has {len(excerpts)} excerpts in only {run.n_volumes} volumes"


def _cnn_problems(plan: Plan) -> Iterator[str]:
    shortest = min(plan.listed.excerpts, key=lambda excerpt: excerpt.volumes)
    if shortest.volumes < MIN_CNN_VOLUMES:
        yield (
            f"{shortest.run.events or shortest.run.where}: an excerpt of {shortest.label!r} lasts "
            f"{shortest.volumes} volumes, and the CNN needs {MIN_CNN_VOLUMES}; leave short ones "
            "out with --cnn-volumes, or pass --no-cnn"
        )
    trs = sorted({excerpt.run.tr for excerpt in plan.listed.excerpts if excerpt.run.tr})
    if trs and trs[-1] > 1.001 * trs[0]:
        yield (
            f"the runs have TRs from {trs[0]:g} to {trs[-1]:g} s, and the CNN would decode the TR "
            "itself; resample them to one TR, or pass --no-cnn"
        )


def _region_problems(study: Study, settings: DecodeSettings) -> Iterator[str]:
    run = study.runs[0]
    try:
        space = outline_space(run.path, run.info, settings.mask, settings.surface)
        names = space.names
        if settings.atlas is not None:
            source = read_atlas_file(settings.atlas, settings.atlas_labels)
            names = place_atlas(source, space)[0].names if names else source.names
    except InputError:
        return  # the space's own check reports this
    if not names:
        yield "--regions: names regions of an atlas; give one with --atlas"
        return
    numbers = range(1, len(names) + 1) if settings.parcellate else ()
    try:
        resolve_regions(settings.regions, names, parcel_numbers(space) or numbers)
    except InputError as error:
        yield from error.problems


def _sound_problems(listed: ExcerptList, settings: DecodeSettings) -> Iterator[str]:
    latest = dict(sorted({(e.sound.path, e.sound.start) for e in listed.excerpts if e.sound}))
    if settings.audio and settings.stimuli and not latest and listed.excerpts:
        yield (
            f"--stimuli {settings.stimuli}: no excerpt has a sound file there; name each event's "
            "in a stim_file column or, without events, name the files CONDITION.wav"
        )
    if latest and (absent := [name for name in _AUDIO_EXTRA if find_spec(name) is None]):
        yield (
            f"analysing the stimuli's sound needs {' and '.join(absent)}: install the extra with "
            "pip install 'natflow[audio]', or pass --no-audio to run the other stages"
        )
        return
    for path, start in latest.items():
        try:
            if (seconds := sound_seconds(path)) <= start:
                yield f"{path}: lasts {seconds:g} s, but an excerpt starts {start:g} s into it"
        except InputError as error:
            yield from error.problems


def check_decode(study: Study, settings: DecodeSettings) -> Iterator[str]:
    """Yield what keeps a study from this analysis."""
    if settings.regions:
        yield from _region_problems(study, settings)
    listed = list_excerpts(study, settings)
    plan = Plan(listed, settings)
    yield from listed.problems
    yield from _event_problems(listed)
    yield from _sound_problems(listed, settings)
    # Rows that could not be read may hold the classes and subjects that seem to be missing.
    unfit = [] if study._faulty or listed.problems else list(_class_problems(study, plan))
    yield from unfit
    if settings.cnn and listed.excerpts:
        yield from _cnn_problems(plan)
    is_fit = not (unfit or study._faulty or listed.problems)
    if settings.cnn and is_fit and not group_folds(plan.excerpts, settings.folds):
        yield f"--folds {settings.folds}: no fold has every class to train on; use more folds"
