"""Series from which XCP-D has taken the high-motion volumes out."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from natflow._errors import InputError
from natflow.io._bids_names import applies_to, parse_name
from natflow.io._tables import read_table


class Censoring(NamedTuple):
    """The table of outliers, and which of its (T,) volumes the series still has."""

    table: Path
    kept: np.ndarray

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Return (T, F) values, with a line across each gap and the nearest value at the ends."""
        position = np.interp(range(len(self.kept)), np.flatnonzero(self.kept), range(len(values)))
        before, after = np.floor(position).astype(int), np.ceil(position).astype(int)
        share = (position - before)[:, None]
        return values[before] * (1 - share) + values[after] * share


def is_postprocessed(path: Path) -> bool:
    """Tell whether a file is named as XCP-D names its parcel series and denoised images."""
    entities, suffix, *_ = parse_name(path.name)
    if suffix == "timeseries":
        return bool({"seg", "atlas"} & entities.keys())
    return suffix == "bold" and entities.get("desc", "").startswith(("denoised", "residual"))


def find_censoring(path: Path, n_rows: int) -> Censoring | None:
    """Return which volumes a series lacks, or None if it has them all."""
    if not is_postprocessed(path):
        return None
    own = parse_name(path.name).entities
    for file in sorted(path.parent.glob("*_outliers.tsv"), key=lambda file: -len(file.name)):
        entities = {k: v for k, v in parse_name(file.name).entities.items() if k != "desc"}
        is_own = applies_to(entities, own) and ("run" in entities) == ("run" in own)
        if not is_own or not file.exists() or not file.stat().st_size:
            continue
        table = read_table(file)
        if len(table) == n_rows:
            return None
        for column in filter(table.has, ("denoising", "framewise_displacement", table.columns[0])):
            if np.count_nonzero(kept := table.numbers(column) == 0) == n_rows:
                return Censoring(file, kept)
        raise InputError(
            f"{path}: has {n_rows} volumes, which are neither the {len(table)} of {file.name} nor "
            "those that it keeps, so their times are unknown"
        )
    return None
