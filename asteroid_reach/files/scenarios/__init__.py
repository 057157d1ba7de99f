"""Readers of scenarios and of tables of starts."""
