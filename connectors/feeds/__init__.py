"""WebSocket and MQTT, from the extra `feeds`."""
