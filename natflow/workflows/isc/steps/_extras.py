"""The test over stretches, and the figures of bands and lags."""

from collections.abc import Sequence

from natflow.interfaces._kinds import Array, Count, FromNpz, Map, Maps
from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import Outputs
from natflow.interfaces._step import step
from natflow.methods.correlation._contrast import stretch_p
from natflow.nodes.correlation._needs import PRODUCTS_PER_MINUTE, permuted_products

_FIGURE = Needs(0.4, small=True)


def _stretch_needs(permutations: int, size: DataSize = TYPICAL) -> Needs:
    """``size.runs`` is the number of stretches."""
    minutes = 2 * permuted_products(size.runs, size.features, permutations) / PRODUCTS_PER_MINUTE
    return Needs(0.1 + size.runs * (4e-8 * permutations + 8e-9 * size.features), 0.01 + minutes)


@step({"p": "Two-sided family-wise p-values."}, needs=_stretch_needs)
def stretch_test(by_stretch: FromNpz, difference: Map, permutations: Count, seed: int) -> Outputs:
    """Permute stretches of the stimuli between two conditions."""
    first, second = by_stretch["first"], by_stretch["second"]
    return {"p": stretch_p(first, second, difference, permutations, seed)}


@step({"figure": "ISC against frequency."}, needs=_FIGURE)
def band_figure(isc: list[Maps], bands: list[Array], conditions: Sequence[str]) -> Outputs:
    """Plot each condition's ISC in each band."""
    from natflow.workflows.isc.report._figures import draw_bands

    return {"figure": draw_bands(conditions, bands, isc)}


@step({"figure": "ISC against lag."}, needs=_FIGURE)
def lag_figure(by_lag: list[Maps], lags: list[Array], conditions: Sequence[str]) -> Outputs:
    """Plot each condition's ISC at each lag."""
    from natflow.workflows.isc.report._figures import draw_lags

    return {"figure": draw_lags(conditions, lags, by_lag)}
