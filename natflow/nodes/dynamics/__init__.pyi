from natflow.nodes.dynamics._rating_test import rating_test as rating_test
from natflow.nodes.dynamics._synchrony_course import synchrony_course as synchrony_course
