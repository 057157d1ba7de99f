"""Readers and writers. No other part of the package accesses files."""
