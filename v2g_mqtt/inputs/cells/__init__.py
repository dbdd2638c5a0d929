"""From a table's bytes to cells, and from cells to numbers and times."""
