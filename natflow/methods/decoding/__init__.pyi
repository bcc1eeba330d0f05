from natflow.methods.decoding._accuracy_tests import decoding_test as decoding_test
