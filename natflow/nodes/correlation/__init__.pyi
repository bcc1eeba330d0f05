from natflow.nodes.correlation._tests import isc_test as isc_test
