"""The outside: MQTT, the store, metrics, the web and logs."""
