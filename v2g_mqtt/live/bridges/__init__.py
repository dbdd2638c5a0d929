"""Bridges for unmodified chargers, which speak their makers' protocols."""
