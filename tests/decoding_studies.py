"""Small studies for the tests of decoding."""

import numpy as np

from natflow.simulate._core import write_study


def parcel_study(folder, events=None, *, subjects=3, conditions=("task",), volumes=100, tr=2):
    """Write runs of six parcels of noise; ``events`` are the lines of one table for all."""
    rng, rows = np.random.default_rng(0), []
    if events is not None:
        (folder / "events.tsv").write_text("\n".join(events).replace(" ", "\t") + "\n")
    for subject in range(1, subjects + 1):
        for condition in conditions:
            path = folder / f"{subject}_{condition}.npy"
            np.save(path, rng.normal(size=(volumes, 6)).astype(np.float32))
            row = {"subject": subject, "condition": condition, "path": path, "tr": tr}
            rows.append(row | {"events": None if events is None else "events.tsv"})
    return write_study(folder, rows)
