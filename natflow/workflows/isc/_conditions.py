"""Each condition by itself: its ISC map and subjects, and its bands and lags."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from natflow import nodes
from natflow.interfaces._node import DataSize
from natflow.io._outputs import file_label
from natflow.methods.correlation._bands import filter_bank
from natflow.methods.correlation._pooled_null import PUBLISHED_DRAWS, needed_draws
from natflow.nodes.correlation._wording import band_name
from natflow.workflows.flow._command import CommandFlow
from natflow.workflows.flow._graph import Handle, Port
from natflow.workflows.isc._checks import time_axis
from natflow.workflows.isc._settings import IscSettings
from natflow.workflows.isc.steps._extras import band_figure, lag_figure

_MAX_SUBJECT_MAP_VALUES = 10_000_000


@dataclass(frozen=True)
class Condition:
    """A condition's prepared series: by subject, and as one list."""

    name: str
    label: str
    by_subject: dict[str, Port]
    series: Port
    size: DataSize
    tr: float | None

    @classmethod
    def of(cls, flow: CommandFlow, name: str) -> "Condition":
        """Add the steps that prepare a condition's series."""
        label, by_subject = file_label(name), flow.subject_series(name)
        volumes, tr = time_axis(flow.study, name)
        size = replace(flow.size(flow.study.runs_of(name)), runs=len(by_subject), volumes=volumes)
        series = flow.gather(f"series_{label}", list(by_subject.values()))
        return cls(name, label, by_subject, series, size, tr)

    @property
    def stem(self) -> str:
        """The start of its files' names."""
        return f"condition-{self.label}"


def add_maps(
    flow: CommandFlow, settings: IscSettings, conditions: Sequence[Condition]
) -> dict[str, Port]:
    """Add each condition's ISC, test, intervals and subjects; return the significant maps."""
    estimator = {"leave_one_out": settings.leave_one_out, "summary": settings.summary}
    maps, kept, tables = [], [], []
    for condition in conditions:
        node = nodes.isc(name=f"isc_{condition.label}", size=condition.size, **estimator)
        isc = flow.add(node, series=condition.series, keep_sample=True)
        flow.deliver_map(f"{condition.stem}_stat-isc", isc["isc"])
        flow.out.show(f"{condition.stem}/power", isc["power"])
        maps.append(isc["isc"])
        kept.append(_add_test(flow, settings, condition, isc))
        tables.append(_add_subjects(flow, condition, isc))
        _add_intervals(flow, settings, condition, isc)
    figure = flow.add(nodes.subject_figure(conditions=[c.name for c in conditions]), tables=tables)
    flow.out.deliver("figures/subjects.png", figure["figure"])
    return {
        c.name: flow.deliver_clusters(
            c.stem, "isc", own, settings.min_cluster, whole, kept, title=c.name, label="ISC"
        )
        for c, own, whole in zip(conditions, kept, maps, strict=True)
    }


def _add_test(flow: CommandFlow, settings: IscSettings, condition: Condition, isc: Handle) -> Port:
    label, size = condition.label, condition.size
    usual = PUBLISHED_DRAWS if settings.as_published else needed_draws(size.features, settings.fdr)
    null = nodes.shift_null(
        name=f"shift_null_{label}",
        size=size,
        draws=(draws := settings.draws or usual),
        seed=settings.seed,
        standardise=not settings.as_published,
    )
    inputs = {"series": condition.series, "observed": isc["observed"], "sample": isc["sample"]}
    chunks = [chunk["counts"] for chunk in flow.split(null, draws / 2e6, **inputs)]
    p = flow.add(nodes.pooled_p(name=f"pooled_p_{label}"), counts=chunks)
    fdr = nodes.fdr_threshold(name=f"fdr_{label}", fdr=settings.fdr)
    kept = flow.add(fdr, statistic=isc["isc"], p=p["p"])
    flow.deliver_map(f"{condition.stem}_stat-p", p["p"], outside=1)
    flow.deliver_map(f"{condition.stem}_stat-q", kept["q"], outside=1)
    flow.out.show(f"{condition.stem}/null", p["about"])
    return kept["thresholded"]


def _add_intervals(
    flow: CommandFlow, settings: IscSettings, condition: Condition, bounds: Handle
) -> None:
    if settings.bootstraps:
        draws = {"bootstraps": settings.bootstraps, "seed": settings.seed}
        node = nodes.isc_bootstrap(
            name=f"bootstrap_{condition.label}", size=condition.size, **draws
        )
        bounds = flow.add(node, series=condition.series)
    for side in () if settings.bootstraps == 0 else ("low", "high"):
        flow.deliver_map(f"{condition.stem}_stat-ci{side}", bounds[side])
        flow.out.show(f"{condition.stem}/{side}", bounds[side])


def _add_subjects(flow: CommandFlow, condition: Condition, isc: Handle) -> Port:
    groups, names = (
        {run.subject: run.group or "" for run in flow.study.runs},
        [*condition.by_subject],
    )
    table = flow.add(
        nodes.subject_table(name=f"subjects_{condition.label}", size=condition.size, names=names),
        subjects=isc["subjects"],
        timing=isc["timing"],
        tr=condition.tr,
        groups=[groups[subject] for subject in names] if flow.study.groups else None,
    )
    flow.out.deliver(f"tables/{condition.stem}_subjects.tsv", table["table"])
    flow.out.fact(f"{condition.stem}/tr", condition.tr)
    _deliver_subject_maps(flow, condition, "isc", isc["subjects"])
    return table["table"]


def _deliver_subject_maps(flow: CommandFlow, condition: Condition, stat: str, maps: Port) -> None:
    if condition.size.runs * condition.size.features <= _MAX_SUBJECT_MAP_VALUES:
        flow.deliver_map(f"{condition.stem}_desc-subjects_stat-{stat}", maps)
    else:
        what = f"subjects' own {'lag ' * (stat == 'lag')}maps of {condition.name}"
        flow.out.exclude(what, "over 10 million values in all")


def _add_extra(
    flow: CommandFlow, settings: IscSettings, condition: Condition, kind: str, **inputs: object
) -> Handle:
    """Add the test of a condition's bands or lags, and deliver its p-values."""
    node = (nodes.band_isc if kind == "bands" else nodes.lagged_isc)(
        name=f"{kind}_{condition.label}",
        size=condition.size,
        tr=condition.tr,
        **{name: getattr(settings, name) for name in ("draws", "fdr", "seed")} | inputs,
    )
    test, stem = flow.add(node, series=condition.series), f"{condition.stem}_{kind}"
    for stat in ("p", "q"):
        flow.deliver_map(f"{stem}_stat-{stat}", test[stat], outside=1)
    flow.out.show(f"{stem}/about", test["about"])
    flow.out.show(f"{stem}/{kind}", test[kind])
    return test


def add_bands(flow: CommandFlow, settings: IscSettings, conditions: Sequence[Condition]) -> None:
    """Add each condition's ISC in frequency bands."""
    tests = [_add_extra(flow, settings, c, "bands", edges=settings.band_edges) for c in conditions]
    for condition, test in zip(conditions, tests, strict=True):
        bands, _ = filter_bank(condition.size.volumes, condition.tr or 0, settings.band_edges)
        brain = nodes.brain_figure(
            name=f"figure_bands_{condition.label}",
            title=condition.name,
            label="ISC",
            row_titles=[band_name(*band) for band in bands],
        )
        like, stem = [other["thresholded"] for other in tests], f"{condition.stem}_bands"
        where = {"space": flow.space, "atlas": flow.atlas}
        figure = flow.add(brain, values=test["thresholded"], like=like, **where)
        flow.out.deliver(f"figures/{stem}.png", figure["figure"])
        flow.deliver_map(f"{stem}_stat-isc", test["isc"])
        flow.deliver_map(f"{stem}_desc-significant_stat-isc", test["thresholded"])
        for key in ("isc", "significant"):
            flow.out.show(f"{stem}/{key}", test[key])
    curves = {key: [test[key] for test in tests] for key in ("isc", "bands")}
    figure = flow.add(band_figure(conditions=[c.name for c in conditions]), **curves)
    flow.out.deliver("figures/bands.png", figure["figure"])


def add_lags(flow: CommandFlow, settings: IscSettings, conditions: Sequence[Condition]) -> None:
    """Add each condition's ISC at each lag, and the test of the best lags."""
    tests = [_add_extra(flow, settings, c, "lags", seconds=settings.lags) for c in conditions]
    like = [test["thresholded"] for test in tests]
    for condition, test in zip(conditions, tests, strict=True):
        stem = f"{condition.stem}_lags"
        flow.deliver_map(f"{stem}_stat-isc", test["by_lag"])
        flow.deliver_map(f"{stem}_stat-excess", test["excess"])
        flow.out.show(f"{stem}/isc", test["by_lag"])
        _deliver_subject_maps(flow, condition, "lag", test["best_lag"])
        look = {"title": f"{condition.name}, at the best lags", "label": "r above chance"}
        flow.deliver_clusters(
            stem, "excess", test["thresholded"], settings.min_cluster, test["excess"], like, **look
        )
    curves = {key: [test[key] for test in tests] for key in ("by_lag", "lags")}
    figure = flow.add(lag_figure(conditions=[c.name for c in conditions]), **curves)
    flow.out.deliver("figures/lags.png", figure["figure"])
