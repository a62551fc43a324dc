# A Dutch dynamic contract: (day-ahead price + the supplier's fee + energy tax) x VAT.
# Simplified: export earns the bare day-ahead price. While net metering (salderen) lasts, it also
# earns back the energy tax and VAT up to the year's import: for that, give `sell` the keys of `buy`.
# The home and the past prices are made up. Take the fee and the tax from your contract.
name: netherlands-dynamic
timezone: Europe/Amsterdam
currency: EUR
control: {period: 1 h, horizon: 24 h}
window: {from: 2025-05-05T12:00, to: 2025-05-09T12:00}
devices:
  house: {type: load, power: {simulate: household, mean: 0.45 kW}}
  roof: {type: renewable, max_power: 5 kW, available: {simulate: sun, peak: 5 kW}}
  battery:
    type: storage
    capacity: 10 kWh
    initial: 30 %
    max_charge: 4 kW
    max_discharge: 4 kW
    charge_efficiency: 95 %
    discharge_efficiency: 95 %
  grid:
    type: grid
    fuse: {current: 25 A, phases: 3, voltage: 230 V}
    buy:
      source: energy_charts  # for `run`; a backtest replays `past`
      zone: NL
      add: 0.125 /kWh  # about 0.025 of fee and 0.10 of energy tax, before VAT
      tax: 21 %
      past: &past {file: made_up_prices.csv, column: day_ahead, published: "14:00"}
    sell: {source: energy_charts, zone: NL, past: *past}
