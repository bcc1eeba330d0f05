"""The files that the steps of preprocessing hand to each other."""

import re
from pathlib import Path
from typing import Annotated

import numpy as np

from natflow._errors import InputError
from natflow.interfaces._kinds import FileKind
from natflow.methods.registration._warping import Normalization
from natflow.workflows.preprocess._head_images import read_normalization

Motion = Annotated[np.ndarray, FileKind("a 4 x 4 matrix for each volume", ".npy", np.load, (3,))]
Matrix = Annotated[np.ndarray, FileKind("a 4 x 4 matrix", ".npy", np.load, (2,))]
ToSubject = Annotated[
    Normalization,
    FileKind("a normalization, as from register_to_template", ".npz", read_normalization),
]

TISSUES = ("CSF", "GM", "WM")
MOTION = {"motion": "How the head has moved since the first volume: volumes x 4 x 4, in mm."}
COREGISTRATION = {"coregistration": "The 4 x 4 matrix from the T1w image's mm to the reference's."}
NORMALIZATION = {"normalization": "Where the template's points lie in the T1w image."}
TISSUE_MAPS = {"tissues": "The probabilities of CSF, grey and white matter."}


def require_plain_path() -> None:
    """Refuse a work folder that a shell or MATLAB would take apart: Nipype does not quote it."""
    if not re.fullmatch(r"[A-Za-z0-9_./+@-]+", str(Path.cwd())):
        raise InputError(
            f"{Path.cwd()}: FSL and SPM cannot work under a path with spaces or special "
            "characters; give --work-dir a plain one"
        )
