from natflow.methods.alignment._hyperalignment import Transform, hyperalign, procrustes
from natflow.methods.correlation._isc import isc
from natflow.methods.correlation._isc_difference import zpf
from natflow.methods.correlation._isfc import isfc
from natflow.methods.correlation._shift_test import shift_test
from natflow.methods.decomposition._pls_conditions import condition_pls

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
