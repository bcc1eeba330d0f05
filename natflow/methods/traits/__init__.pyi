from natflow.methods.traits._trait_test import TraitTest as TraitTest
from natflow.methods.traits._trait_test import trait_test as trait_test
