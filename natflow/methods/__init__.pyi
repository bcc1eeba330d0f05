from ._isc import isc
from ._isc_difference import zpf
from ._pls_conditions import condition_pls
from ._shift_test import shift_test

__all__ = ["condition_pls", "isc", "shift_test", "zpf"]
