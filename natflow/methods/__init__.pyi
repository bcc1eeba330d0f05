from ._hyperalignment import Transform, hyperalign, procrustes
from ._isc import isc
from ._isc_difference import zpf
from ._isfc import isfc
from ._pls_conditions import condition_pls
from ._shift_test import shift_test

__all__ = [
    "Transform",
    "condition_pls",
    "hyperalign",
    "isc",
    "isfc",
    "procrustes",
    "shift_test",
    "zpf",
]
