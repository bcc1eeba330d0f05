"""The dynamics command's results in words, tables and figures."""
