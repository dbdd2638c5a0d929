"""Charging sessions, and series of prices, load and solar power."""
