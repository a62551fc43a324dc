"""The plant as equipment that serves HTTP: Home Assistant, and the local meters that the presets name."""

from collections import defaultdict
from urllib.parse import urlsplit

from controller.feeds.decoding import FeedError
from controller.feeds.download import with_secrets
from controller.protocols.home_assistant.keys.device import ServerKeys
from controller.site.connections.forms import SecretText
from controller.site.site import Site
from plant_sim.dialects.base import is_loopback, written_preset
from plant_sim.dialects.web.base import WebInstallation
from plant_sim.dialects.web.home_assistant import HomeAssistant
from plant_sim.dialects.web.meters import HomeWizard, Login, Meter, Shelly, ShellyGen1
from plant_sim.plant.plant import Plant

_HTTP_PORT = 80


def web_installations(plant: Plant) -> list[WebInstallation]:
    """One for each port. Raises InputError."""
    return [*_home_assistant(plant), *_meters(plant)]


def _home_assistant(plant: Plant) -> list[HomeAssistant]:
    site = plant.site
    if not (devices := list(site.bindings("home_assistant"))):
        return []
    server = site.protocol_settings["home_assistant"]
    assert isinstance(server, ServerKeys)
    url = urlsplit(server.url)
    if url.scheme != "http" or url.path.strip("/") or not is_loopback(url.hostname or ""):
        problem = "the plant listens only on loopback, without TLS. Write it like http://127.0.0.1:18123"
        raise site.document.error(("home_assistant", "url"), problem)
    token = _revealed(server.token, site, devices[0])
    return [HomeAssistant(plant, devices, url.hostname or "", url.port or _HTTP_PORT, token)]


def _meters(plant: Plant) -> list[Meter]:
    site = plant.site
    members: dict[tuple[type[Meter], str, int], dict[str, dict[str, str]]] = defaultdict(dict)
    logins: dict[str, Login] = {}
    for name, binding in site.bindings("http").items():
        preset, request = written_preset(site, name), binding.settings.request
        shelly = ShellyGen1 if preset.get("model", "").startswith("gen1") else Shelly
        kinds: dict[str, type[Meter]] = {"shelly": shelly, "shelly_http": shelly, "homewizard": HomeWizard}
        if (kind := kinds.get(preset.get("system", ""))) is None:
            raise site.device_error(name, "http", "the plant plays only Shelly and HomeWizard. Use the preset of one")
        url = urlsplit(request.url)
        if not is_loopback(url.hostname or ""):
            raise site.device_error(name, "preset", "the plant listens only on loopback. Give it `host: 127.0.0.1`")
        members[kind, url.hostname or "", url.port or _HTTP_PORT][name] = preset
        if request.password:
            logins[name] = Login(request.username, _revealed(request.password, site, name))
    return [
        kind(plant, presets, host, port, logins.get(next(iter(presets))))
        for (kind, host, port), presets in members.items()
    ]


def _revealed(secret: SecretText, site: Site, device: str) -> str:
    """The plant asks for the secret that the controller will give."""
    try:
        return with_secrets(secret.written, secret.folder)
    except FeedError as error:
        raise site.device_error(device, "", str(error)) from None
