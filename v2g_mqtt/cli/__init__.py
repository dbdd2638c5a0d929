"""Parse arguments, show progress, print errors."""
