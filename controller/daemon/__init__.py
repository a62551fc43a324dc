"""The async shell around the cycle: MQTT, the clock, the solver process and metrics."""
