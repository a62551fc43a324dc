# A French home's load by the minute, with a week of history. The battery and the tariff are made up.
name: sceaux
timezone: Europe/Paris
control: {period: 30 min}
window: {from: 2006-12-24, to: 2007-01-10}
devices:
  house: {type: load, power: {file: ../../../shared/data/home_sceaux.csv, column: load_kw}}
  battery:
    type: storage
    capacity: 10 kWh
    initial: 0 %
    max_charge: 3 kW
    max_discharge: 3 kW
    charge_efficiency: 95 %
    discharge_efficiency: 95 %
  grid: {type: grid, max_import: 12 kW, buy: {daily: {"06:00": 0.27 /kWh, "22:00": 0.20 /kWh}}}
