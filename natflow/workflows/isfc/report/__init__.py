"""The isfc command's results in words, tables and figures."""
