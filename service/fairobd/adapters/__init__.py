"""The daemon's connections: MQTT, HTTP, HAProxy and logs."""
