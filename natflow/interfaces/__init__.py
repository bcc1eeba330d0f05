"""Nipype interfaces that read files, call one method and write files. Use natflow.nodes."""

__all__: list[str] = []
