# A home whose panels and battery are reached through Home Assistant, with a HomeWizard P1 meter at the grid.
# `gridhelm plant` plays both, with these entities. For your own home, change the addresses and the entities.
name: hass-home
timezone: Europe/Berlin
currency: EUR
control: {period: 15 min, horizon: 24 h}
window: {from: 2025-03-03, to: 2025-03-06}
home_assistant:
  url: http://127.0.0.1:18123
  token: ${HASS_TOKEN}
devices:
  house:
    type: load
    power: {simulate: household, mean: 0.6 kW}
  roof:
    type: renewable
    max_power: 4 kW
    curtailable: false
    available: {simulate: sun, peak: 4 kW}
    home_assistant:
      readings: {power: sensor.roof_power}
  battery:
    type: storage
    capacity: 10 kWh
    initial: 30 %
    max_charge: 5 kW
    max_discharge: 5 kW
    charge_efficiency: 95 %
    discharge_efficiency: 95 %
    own_control: self_consumption
    home_assistant:
      readings:
        power: {entity: sensor.battery_power, positive: discharge}
        level: sensor.battery_level
      command:
        unit: W
        behaviours:
          hold: {entity: select.battery_mode, value: Hold}
          idle: {entity: select.battery_mode, value: Stop}
          charge: [number.battery_setpoint, {entity: select.battery_mode, value: Charge}]
          discharge: [number.battery_setpoint, {entity: select.battery_mode, value: Discharge}]
        release: {entity: select.battery_mode, value: Auto}
        refresh: timer.battery_watchdog
        timeout: 2 min
  grid:
    type: grid
    max_import: 14 kW
    sell: 0.07 /kWh
    buy:
      daily: {"00:00": 0.18 /kWh, "06:00": 0.30 /kWh, "17:00": 0.42 /kWh, "21:00": 0.30 /kWh}
    preset: {system: homewizard, host: 127.0.0.1, port: 18080}
