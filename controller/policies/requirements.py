"""Finding the devices that a special-purpose policy needs, or saying why a site does not suit it."""

from controller.site.site import Site


class Requirements:
    def __init__(self, site: Site, policy: str, allowed: tuple[str, ...]) -> None:
        self._site, self._policy = site, policy
        if len(site.nets) > 1:
            raise site.document.error(("devices",), f"{policy} models one net, and this site has more. Use robust")
        for name, spec in site.devices.items():
            if spec.type_name not in allowed:
                raise site.device_error(name, "type", f"{policy} models only {', '.join(allowed)}. Use robust")

    def all(self, *type_names: str) -> list[str]:
        return [name for name, spec in self._site.devices.items() if spec.type_name in type_names]

    def one(self, *type_names: str) -> str:
        if len(names := self.all(*type_names)) != 1:
            raise self._site.document.error(
                ("devices",),
                f"{self._policy} needs one {' or '.join(type_names)}, and this site has {len(names)}. Use robust",
            )
        return names[0]
