"""How a device is connected, on whichever protocol: the parts that protocols' keys share, and presets."""
