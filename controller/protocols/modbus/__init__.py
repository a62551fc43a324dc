"""Modbus TCP and RTU. Only a site that uses it loads the link, and with it pymodbus."""
