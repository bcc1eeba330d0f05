from natflow.nodes.traits._trait_test import trait_test as trait_test
