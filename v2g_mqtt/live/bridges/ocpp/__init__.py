"""The bridge for OCPP: one central system, with a dialect for each version."""
