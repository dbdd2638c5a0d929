"""A run against the wall clock, on our own broker or an external one."""
