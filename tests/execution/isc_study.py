"""A small simulated study for the runner's tests, and what its analysis gives."""

import numpy as np

import natflow
from natflow.io import read_summary
from natflow.settings import IscSettings
from natflow.simulate._core import write_study
from natflow.workflows import init_isc_wf

SETTINGS = {"draws": 20_000, "bootstraps": 50, "fdr": 0.05}


def simulate(folder, conditions=("film",)):
    folder.mkdir(parents=True)
    rng, rows = np.random.default_rng(0), []
    for condition in conditions:
        shared = rng.normal(size=(80, 30)) * np.linspace(0, 1, 30)
        for subject in range(5):
            path = folder / f"{condition} é{subject}.npy"
            np.save(path, shared + rng.normal(size=shared.shape))
            rows.append({"subject": f"s{subject}", "condition": condition, "path": path})
    return write_study(folder, rows)


def analyse(study, out, plugin="Linear", **changes):
    workflow = init_isc_wf(study, out, IscSettings(**SETTINGS | changes))
    return natflow.run(workflow, plugin, quiet=True)


def results(out):
    files = [path for kind in ("maps", "tables", "figures") for path in (out / kind).glob("*.*")]
    found = {str(path.relative_to(out)): path.read_bytes() for path in files}
    return found | {"summary": read_summary(out) | {"nodes": None}}
