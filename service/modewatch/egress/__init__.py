"""Where messages go: MQTT, metrics and the further outputs."""
