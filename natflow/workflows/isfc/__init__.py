"""The isfc command: static inter-subject functional correlation."""
