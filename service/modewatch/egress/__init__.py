"""Where messages go: MQTT, metrics and history."""
