# A simulated island with no grid: a turbine and a battery on the hill, a diesel generator in the
# village, and a lossy line between them.
name: microgrid
timezone: Atlantic/Faroe
currency: EUR
carbon_price: 0.08 /kg
control: {period: 1 h, horizon: 24 h}
window: {from: 2025-05-01, to: 2025-05-31}
devices:
  homes:
    type: load
    net: village
    power: {simulate: household, mean: 45 kW}
  diesel:
    type: generator
    net: village
    max_power: 300 kW
    min_power: 60 kW
    energy_cost: 0.35 /kWh
    emissions: 0.75 kg/kWh
    start_cost: 15
    min_on_time: 1 h
  desalination:
    type: deferrable_load
    net: village
    energy: 150 kWh
    max_power: 30 kW
    window: {from: "00:00", to: "24:00"}
  water_heaters: {type: dump_load, net: village, max_power: 60 kW}
  cable: {type: line, from: hill, to: village, max_power: 250 kW, loss: 5 %}
  turbine:
    type: renewable
    net: hill
    max_power: 250 kW
    available: {simulate: wind, mean: 45 kW, seed: 1}
  battery:
    type: storage
    net: hill
    capacity: 400 kWh
    initial: 50 %
    min_level: 10 %
    max_charge: 150 kW
    max_discharge: 150 kW
    charge_efficiency: 95 %
    discharge_efficiency: 95 %
