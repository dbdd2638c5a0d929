"""Links that delay bytes and know no MQTT."""
