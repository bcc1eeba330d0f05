"""SVM and CNN decoding of stimulus categories, after Yu et al."""
