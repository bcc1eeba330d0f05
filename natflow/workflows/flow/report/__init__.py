"""The report of a workflow that a user assembled."""
