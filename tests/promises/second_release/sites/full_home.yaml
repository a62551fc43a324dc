# A simulated home with everything: panels and a battery behind a hybrid inverter, a car,
# a heat pump and a dishwasher.
name: full-home
timezone: Europe/Berlin
currency: EUR
control: {period: 15 min, horizon: 24 h}
window: {from: 2025-03-03T12:00, to: 2025-04-02T13:00}  # 30 days, across a clock change
devices:
  house:
    type: load
    power: {simulate: household, mean: 0.45 kW}
  solar:
    type: group
    terminals: {ac: main}
    devices:
      roof:
        type: renewable
        net: dc
        max_power: 9 kW
        available: {simulate: sun, peak: 9 kW}
      battery:
        type: storage
        net: dc
        capacity: 10 kWh
        initial: 30 %
        min_level: 5 %
        max_charge: 5 kW
        max_discharge: 5 kW
        charge_efficiency: 97 %
        discharge_efficiency: 97 %
        wear_cost: 0.01 /kWh
      inverter: {type: converter, from: dc, to: ac, max_power: 6 kW, efficiency: 97 %}
  car:
    type: ev
    capacity: 60 kWh
    initial: 60 %  # on arrival each evening
    target: 80 %
    max_level: 90 %
    max_charge: 7.4 kW
    window: {from: "18:00", to: "07:00"}
  heat_pump:
    type: thermal_load
    mode: heat
    heat_capacity: 10 kWh/K
    conductance: 0.18 kW/K
    cop: 3.5
    max_power: 3 kW
    ambient: {simulate: temperature, mean: 6 °C}
    initial: 20.5 °C
    min_temperature: 20 °C
    max_temperature: 22.5 °C
  dishwasher:
    type: appliance
    window: {from: "20:00", to: "06:30"}
    phases:
      - {power: 2.0 kW, duration: 15 min}
      - {power: 0.15 kW, duration: 45 min}
      - {power: 1.8 kW, duration: 15 min}
      - {power: 0.1 kW, duration: 15 min}
  grid:
    type: grid
    max_import: 14 kW
    max_export: 7 kW
    emissions: 0.35 kg/kWh
    sell: 0.07 /kWh
    buy:
      daily: {"00:00": 0.18 /kWh, "06:00": 0.30 /kWh, "17:00": 0.42 /kWh, "21:00": 0.30 /kWh}
      except:
        - days: sat-sun
          daily: {"00:00": 0.18 /kWh, "06:00": 0.26 /kWh}
