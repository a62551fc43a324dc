format: 1
title: Zigbee2MQTT
parameters:
  id: the device's friendly name
  base: Zigbee2MQTT's base topic
  channel: "the clamp's channel: a or b"
defaults: {base: zigbee2mqtt, channel: a}
models:
  plug:
    all:
      availability: &availability
        - {topic: <base>/<id>/availability, path: state}
        - {topic: <base>/bridge/state, path: state}
      readings:
        # A mains device is expected to check in every ten minutes.
        power: {topic: <base>/<id>, path: power, unit: W, max_age: 11 min}
    load, renewable: {}
    curtailable_load, deferrable_load, appliance, thermal_load:
      command: {topic: <base>/<id>/set, as: switch, payload: '{"state":"{value}"}', words: {on: "ON", off: "OFF"}}
  # The PJ-1203A, with its signed_power option off.
  clamp:
    grid:
      availability: *availability
      readings:
        power:
          topic: <base>/<id>
          path: power_<channel>
          unit: W
          positive: import
          reverse_when: {path: energy_flow_<channel>, equals: producing}
