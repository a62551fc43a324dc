# A gridhelm site. After a change, test it with `gridhelm check`.
name: home
timezone: UTC
control: {period: 60 min, policy: auto}
window: {from: 2024-01-01, to: 2024-01-04}  # what a backtest replays
devices:
  house:
    type: load
    power: {file: meter.csv, flow: load, columns: {load: load_kw, solar: solar_kw}}  # the past; while running it is read or derived
  solar:
    type: renewable
    available: {file: meter.csv, flow: solar, columns: {load: load_kw, solar: solar_kw}}
    curtailable: false  # gridhelm has no way to turn these panels down
  battery:
    type: storage
    capacity: 5 kWh
    initial: 10 %  # only for a backtest
    min_level: 10 %  # typical: put in your battery's own figures
    max_charge: 2.5 kW
    max_discharge: 2.5 kW
    charge_efficiency: 95 %  # typical
    discharge_efficiency: 95 %  # typical
  grid:
    type: grid
    buy: 0.3 /kWh  # with all fees and tax
    sell: 0.05 /kWh
