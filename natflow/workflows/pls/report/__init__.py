"""This command's findings, methods text and figures."""
