"""Run against the wall clock, with real devices in the fleet."""
