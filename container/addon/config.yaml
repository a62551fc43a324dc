name: gridhelm
slug: gridhelm
version: "0.1.0"
description: Plans when your home battery charges and discharges, from prices and forecasts
arch: [aarch64, amd64]
startup: application
boot: auto
# Time to hand the equipment back.
timeout: 45
homeassistant_api: true
services: ["mqtt:want"]
map:
  - {type: app_config, read_only: false}
# For Modbus on a serial adapter.
uart: true
ingress: true
ingress_port: 9750
panel_icon: mdi:home-battery
ports:
  9750/tcp: null
  # Closed until the owner opens it, since the add-on would not start while evcc has this port.
  8887/tcp: null
ports_description:
  9750/tcp: The status page
  8887/tcp: Wallboxes, over OCPP
options:
  shadow: true
  battery: 10 kWh
  buy: "0.30"
  sell: "0"
schema:
  shadow: bool
  battery: str
  buy: str
  sell: str
  password: password?
  page_hosts: str?
  currency: str?
  exchange_rate: float?
  fees: str?
  tax: str?
  battery_power: str?
  battery_level: str?
  preset: str?
  host: str?
