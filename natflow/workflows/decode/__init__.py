"""Yu et al.: stimulus categories decoded by a spatial SVM, then by a temporal CNN.

Start at ``_builder``. ``plan`` lists the excerpts, ``stages`` wires the ``steps`` together, and
``report`` puts their results into words and figures.
"""
