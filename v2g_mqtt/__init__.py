"""Emulate vehicle-to-grid markets over real MQTT."""
