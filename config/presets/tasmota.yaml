format: 1
title: Tasmota
parameters:
  id: the device's Topic
  path: where the meter's script puts the power
  positive: "which way the meter's script counts as positive: import or export"
defaults: {path: SML.Power_curr}
models:
  plug:
    all:
      availability: &lwt {topic: tele/<id>/LWT}
      readings:
        # Two reports at the default TelePeriod of 300 s, and a margin.
        power: {topic: tele/<id>/SENSOR, path: ENERGY.Power, unit: W, max_age: 11 min}
    load, renewable: {}
    curtailable_load, deferrable_load, appliance, thermal_load:
      command: {topic: cmnd/<id>/POWER, as: switch, words: {on: "ON", off: "OFF"}}
  meter:
    grid:
      availability: *lwt
      readings:
        power: {topic: tele/<id>/SENSOR, path: <path>, unit: W, positive: <positive>, max_age: 11 min}
