"""The step from selected features to regions of significance."""

import numpy as np

from natflow.interfaces._kinds import Count, Maps
from natflow.interfaces._node import Needs
from natflow.interfaces._outputs import AsJson, Outputs
from natflow.interfaces._step import step
from natflow.spaces._atlas import Atlas
from natflow.workflows.decode.steps._design import CHOSEN
from natflow.workflows.decode.steps._kinds import Design

_COLUMNS = ["class", "method", "rank", "region", "map_value", "size", "share_selected"]


@step(
    {
        "chosen": CHOSEN,
        "table": "A row per class, method and region.",
        "regions": "A map of the regions of significance, numbered as in the table.",
        "bootstrap": "How strongly each stable weight speaks for each class, a map per class.",
        "rfe": "The same for the weights that elimination kept.",
    },
    needs=Needs(0.3),
    file_names={"table": "regions"},
)
def significant_regions(
    bootstrap: Maps, rfe: Maps, atlas: Atlas, excerpts: Design, count: Count = 6
) -> Outputs:
    """Choose, for each class and method, the regions with the highest share of selected voxels.

    Parameters
    ----------
    bootstrap
        The thresholded statistic of ``stable_weights``.
    rfe
        The weights of ``eliminate_features``.
    atlas
        From ``define_regions``.
    excerpts
        From ``describe_excerpts``.
    count
        Regions for each class and method.
    """
    import pandas as pd

    from natflow.methods.decoding._stable_weights import class_evidence, region_shares, top_regions

    layout = atlas.labels, len(atlas.names)
    sizes = np.bincount(atlas.labels + 1, minlength=len(atlas.names) + 1)[1:]
    by_class, ranked = {}, []
    for method, maps in (("bootstrap", bootstrap), ("rfe", rfe)):
        evidence = class_evidence(list(maps), excerpts.pairs, len(excerpts.classes))
        by_class[method] = evidence.astype(np.float32)
        shares = region_shares(evidence > 0, *layout)
        for k, best in enumerate(top_regions(evidence, *layout, count)):
            ranked += [(k, method, rank, r, shares[k, r]) for rank, r in enumerate(best, 1)]
    union = sorted({region for *_, region, _ in ranked})
    numbers = np.zeros(len(atlas.names) + 1, np.float32)
    numbers[union] = np.arange(len(union)) + 1
    rows = [
        (excerpts.classes[k], method, rank, atlas.names[r], int(numbers[r]), sizes[r], share)
        for k, method, rank, r, share in sorted(ranked)
    ]
    return {
        "chosen": AsJson({atlas.names[r]: [r] for r in union}),
        "table": pd.DataFrame(rows, columns=_COLUMNS),
        "regions": numbers[atlas.labels],
        **by_class,
    }
