"""OCPP 1.6 payloads: meter values to readings, and powers to charging profiles."""
