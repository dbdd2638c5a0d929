"""Movement traces, from SUMO and ns-2."""
