from natflow.methods.correlation._isc import isc as isc
from natflow.methods.correlation._isc_difference import zpf as zpf
from natflow.methods.correlation._shift_test import shift_test as shift_test
