"""Real equipment and feeds: their messages to readings, and commands to their messages. No MQTT client is here."""
