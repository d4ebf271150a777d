"""Panels, factor structures, the result schema and errors."""
