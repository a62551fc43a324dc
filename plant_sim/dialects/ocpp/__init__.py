"""The plant as the wallboxes that the site file's `ocpp` keys name."""

from controller.errors import InputError
from controller.feeds.decoding import FeedError
from controller.feeds.download import with_secrets
from controller.protocols.ocpp.keys import KIND, ServerKeys
from plant_sim.dialects.ocpp.client import Client
from plant_sim.dialects.ocpp.wallbox import Wallbox
from plant_sim.plant.plant import Plant


def clients_for(plant: Plant) -> list[Client]:
    """One for each car with a wallbox. Raises InputError."""
    site, clients = plant.site, {}
    server = site.protocol_settings.get(KIND, ServerKeys())
    assert isinstance(server, ServerKeys)
    for name, binding in site.bindings(KIND).items():
        keys = binding.settings
        if not server.is_loopback:
            raise InputError(
                "ocpp.listen: a simulated wallbox could take the real one's place there. "
                "Give the plant and its controller a free port, like --set ocpp.listen=127.0.0.1:18887"
            )
        if keys.connector != 1 or keys.id in clients:
            raise site.device_error(name, KIND, "the plant's wallboxes have one connector. Give each car its own `id`")
        try:
            password = with_secrets(server.password.written, server.password.folder) if server.password else None
        except FeedError as error:
            raise InputError(f"ocpp.password: {error}.") from None
        wallbox = Wallbox(plant, name, keys.phases, keys.voltage_v, keys.tags[0] if keys.tags else None)
        clients[keys.id] = Client(wallbox, str(server.listen), keys.id, password)
    return list(clients.values())
