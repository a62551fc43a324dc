"""What the site file says about Home Assistant: where it is, each device's entities, and the calls that command it."""
