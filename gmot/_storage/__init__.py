"""Saving and loading problems and results. docs/files.md describes the format.

`contents` says what is saved, `encoding` turns that into JSON and arrays, and `archive` zips them.
"""

from gmot._storage.save_load import load, save

__all__ = ["load", "save"]
