# A Swiss business's load and panels in quarter hours. The battery and the tariff are made up.
name: business
timezone: Europe/Zurich
control: {period: 1 h}
window: {from: 2019-03-01, to: 2019-11-30}
devices:
  works: {type: load, power: {file: ../../../shared/data/business_aargau.csv, column: load_kw}}
  roof: {type: renewable, max_power: 200 kW, available: {file: ../../../shared/data/business_aargau.csv, column: pv_kw}}
  battery:
    type: storage
    capacity: 150 kWh
    initial: 50 %
    max_charge: 75 kW
    max_discharge: 75 kW
    charge_efficiency: 95 %
    discharge_efficiency: 95 %
  grid: {type: grid, sell: 0.05 /kWh, buy: {daily: {"07:00": 0.24 /kWh, "20:00": 0.15 /kWh}}}
