"""What the site file says about each type of device. The controller and the plant both read these."""

from controller.site.specs import flexible, links, loads, stores, supplies, wave

__all__ = ["flexible", "links", "loads", "stores", "supplies", "wave"]
