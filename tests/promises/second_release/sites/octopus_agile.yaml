# Octopus Agile with Agile Outgoing: a price for each half hour, known from about 16:00 the day before.
# Octopus publishes them with its own markups, cap and VAT, so nothing is added here.
# Simplified: no standing charge. The home and the past prices are made up, and those are hourly.
name: octopus-agile
timezone: Europe/London
currency: GBP
control: {period: 30 min, horizon: 24 h}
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
    fuse: {current: 80 A, phases: 1, voltage: 230 V}
    max_export: 3.68 kW  # 16 A, the usual limit without the network's consent
    buy:
      source: octopus  # for `run`; a backtest replays `past`
      zone: E-1R-AGILE-24-10-01-C  # the tariff's code on your account; its last letter is your region
      past: {file: made_up_prices.csv, column: agile, published: "16:00"}
    sell:
      source: octopus
      zone: E-1R-AGILE-OUTGOING-19-05-13-C
      past: {file: made_up_prices.csv, column: outgoing, published: "16:00"}
