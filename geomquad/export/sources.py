"""The flight code's files."""

from geomquad.export.targets import export_c, export_files

__all__ = ["export_c", "export_files"]
