"""What every vehicle, charger, aggregator and micro-grid shares."""
