from ._isc import isc
from ._isc_difference import zpf
from ._isfc import isfc
from ._pls_conditions import condition_pls
from ._shift_test import shift_test

__all__ = ["condition_pls", "isc", "isfc", "shift_test", "zpf"]
