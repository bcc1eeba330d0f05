"""The parts of the workflow, in the order of the paper: patterns, SVM, selection, CNN."""
