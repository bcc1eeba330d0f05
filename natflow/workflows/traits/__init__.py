"""The traits command: inter-subject correlation against subjects' scores."""
