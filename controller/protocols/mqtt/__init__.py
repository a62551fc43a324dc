"""MQTT, which carries every reading and command for which the site file names no other protocol."""
