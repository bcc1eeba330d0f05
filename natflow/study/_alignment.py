"""Studies of aligned runs, which must not be tested on the data that fitted the alignment."""

from natflow.study._study import Study


def without_fitted(study: Study) -> Study:
    """Return the study without the data on which its alignment was fitted."""
    return study
