"""MQTT delivery and commands."""
