"""MQTT messages to readings, and commands to messages. No I/O."""
