"""Connectivity within one run."""

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import Array, Series, SeriesFile
from natflow.interfaces._node import DataSize, Needs
from natflow.interfaces._outputs import AsJson, DrawnMap, Outputs
from natflow.interfaces._step import step
from natflow.methods.connectivity import _connectivity
from natflow.methods.connectivity._connectivity import Kind
from natflow.methods.correlation._isc import fisher_z
from natflow.nodes._rows import refusing

MAX_FEATURES = 5000
_REGIONS = DataSize(runs=20, volumes=300, features=1000)
_NAMES = {
    "correlation": "Pearson's correlation",
    "partial correlation": "the partial correlation",
    "covariance": "the covariance",
    "precision": "the precision (inverse covariance)",
    "tangent": "the covariance's projection on the tangent space at the runs' geometric mean",
}


def _matrix_gb(n_features: int) -> float:
    if n_features > MAX_FEATURES:
        raise InputError(
            f"correlation_matrix: the input 'series' has {n_features:,} features, but may have at "
            f"most {MAX_FEATURES:,}; give an atlas and parcellate=True, or a smaller mask"
        )
    return 8e-9 * n_features**2


def _needs(size: DataSize = _REGIONS) -> Needs:
    gb = _matrix_gb(size.features)
    return Needs(0.2 + 8 * size.run_gb + 10 * gb, 0.01 + 5 * gb, small=gb < 0.01)


def _mean_needs(size: DataSize = _REGIONS) -> Needs:
    gb = size.runs * _matrix_gb(size.features)
    return Needs(0.4 + 4 * size.gb + 5 * gb, 0.1 + gb * size.features / 50)


@step({"reference": "The geometric mean (features x features)."}, needs=_mean_needs)
def mean_covariance(series: list[SeriesFile]) -> Outputs:
    """Compute the geometric mean of the runs' covariances, where the tangent space touches.

    Parameters
    ----------
    series
        Each run's time x feature series.
    """
    _matrix_gb(np.load(series[0], mmap_mode="r").shape[1])
    with refusing():
        return {"reference": _connectivity.mean_covariance(map(np.load, series))}


@step(
    {
        "edges": DrawnMap("A value per pair of features, as in ``numpy.triu_indices(n, 1)``."),
        "matrix": "The same as a features x features matrix, with its diagonal.",
        "about": "The method in words.",
    },
    needs=_needs,
    pooled=lambda kind: {"reference": mean_covariance()} if kind == "tangent" else {},
)
def correlation_matrix(
    series: Series,
    kind: Kind = "correlation",
    fisher: bool = False,
    shrink: bool | None = None,
    reference: Array | None = None,
) -> Outputs:
    """Compute the connectivity between all pairs of features of one run.

    Parameters
    ----------
    series
        A time x feature series, of at most 5,000 features.
    kind
        As in nilearn's ``ConnectivityMeasure``.
    fisher
        Give correlations as Fisher's z.
    shrink
        Use Ledoit and Wolf's estimator, as nilearn does. By default only the kinds that invert
        the covariance do, so "correlation" is Pearson's r.
    reference
        For "tangent": the geometric mean of the runs' covariances. ``flow.each`` computes it.

    Examples
    --------
    >>> edges = flow.each(nodes.correlation_matrix(kind="partial correlation"), series=flow.runs)
    """
    _matrix_gb(series.shape[1])
    with refusing():
        if fisher and not kind.endswith("correlation"):
            raise ValueError(f"fisher needs a correlation, but kind is {kind!r}")
        matrix = _connectivity.correlation_matrix(series, kind, shrink=shrink, reference=reference)
    matrix = (fisher_z(matrix) if fisher else matrix).astype(np.float32)
    methods = (
        f"In each run, we computed {_NAMES[kind]} between all pairs of features"
        + ", with Ledoit-Wolf shrinkage" * _connectivity.shrinks(kind, shrink)
        + ", as Fisher's z" * fisher
    )
    edges = _connectivity.upper_edges(matrix)
    return {"edges": edges, "matrix": matrix, "about": AsJson({"methods": f"{methods}."})}
