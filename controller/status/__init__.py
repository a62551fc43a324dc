"""What the daemon shows of itself on the page, on MQTT and in notifications. No I/O."""
