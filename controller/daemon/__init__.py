"""The async shell around the cycle: MQTT, the clock, the solver's process, the state, metrics and the page."""
