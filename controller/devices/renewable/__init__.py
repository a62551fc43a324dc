"""Solar panels and wind turbines."""
