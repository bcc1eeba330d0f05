"""Another name of `shifted_isc`."""

from natflow.methods.correlation._shift_null import shifted_isc

many_shifted_isc = shifted_isc
