"""Writes what the browser's decoder takes from the Python package: models, tables and example files."""
