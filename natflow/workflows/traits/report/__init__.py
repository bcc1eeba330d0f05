"""The traits command's results in words, tables and figures."""
