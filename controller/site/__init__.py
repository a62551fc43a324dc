"""The site file: its document, loading and validation. Devices, protocols and feeds register their keys here."""
