"""What the site file says about each type of device. The controller and the plant both read these."""

from controller.site.specs import ev, flexible, generation, grid, links, loads, stores, thermal, wave

__all__ = ["ev", "flexible", "generation", "grid", "links", "loads", "stores", "thermal", "wave"]
