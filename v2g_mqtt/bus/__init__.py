"""Topic names, typed messages and deadlines."""
