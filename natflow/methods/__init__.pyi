from ._isc import isc
from ._isc_difference import zpf
from ._shift_test import shift_test

__all__ = ["isc", "shift_test", "zpf"]
