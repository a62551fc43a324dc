"""A folder for each type of device: its spec, model, check, health, explanation and calibration."""
