"""Bridges for unmodified chargers: OpenEVSE, go-e and OCPP 1.6J."""
