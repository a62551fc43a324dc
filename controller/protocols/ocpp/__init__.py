"""An OCPP 1.6J server, to which wallboxes connect."""
