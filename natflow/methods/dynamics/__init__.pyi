from natflow.methods.dynamics._rating_test import RatingTest as RatingTest
from natflow.methods.dynamics._rating_test import rating_test as rating_test
from natflow.methods.dynamics._synchrony_course import SynchronyCourse as SynchronyCourse
from natflow.methods.dynamics._synchrony_course import synchrony_course as synchrony_course
