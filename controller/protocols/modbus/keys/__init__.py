"""What the site file says about a device on Modbus: where it is, its registers, and the writes that command it."""
