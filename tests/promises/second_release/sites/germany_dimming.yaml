# A German home whose grid operator may dim it (§ 14a EnWG), with a grid fee by time of day, and with
# a feed-in tariff that is not paid while the day-ahead price is below zero (§ 51 EEG).
# Simplified: the law limits only the wallbox, the heat pump and the battery, while gridhelm holds the
# whole site's import, which is stricter. Unpaid hours are not made up for at the subsidy's end.
# gridhelm is no certified control device: ask your installer what the operator accepts.
# The home and the past prices are made up. Take the fees from your operator's price sheet.
name: germany-dimming
timezone: Europe/Berlin
currency: EUR
control: {period: 30 min, horizon: 24 h}
window: {from: 2025-05-05T12:00, to: 2025-05-09T12:00}
plant:
  wiring: {house: [60 %, 25 %, 15 %]}  # the controller learns of this only from the meter's currents
  faults:
    - {kind: dimming, at: 2025-05-06T01:00, duration: 2 h}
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
  car:
    type: ev
    capacity: 60 kWh
    initial: 55 %  # on arrival each evening
    target: 80 %
    max_level: 80 %
    max_charge: 11 kW
    window: {from: "18:00", to: "07:00"}
  grid:
    type: grid
    fuse: {current: 35 A, phases: 3, voltage: 230 V}
    dimmed_import: 7.56 kW  # for two such devices; 4.2 kW for one
    # For `run`, say where the control box's contact is, or publish it on gridhelm's own topic:
    # readings: {dimmed: {topic: controlbox/relay, true_when: "ON"}}
    buy:
      source: energy_charts  # for `run`; a backtest replays `past`
      zone: DE-LU
      add:  # the grid fee's three levels, with levies and the supplier's fee, before VAT
        daily: {"00:00": 0.10 /kWh, "05:00": 0.16 /kWh, "17:00": 0.20 /kWh, "21:00": 0.16 /kWh}
      tax: 19 %
      past: &past {file: made_up_prices.csv, column: day_ahead, published: "14:00"}
    sell: 0.079 /kWh
    sell_unless_negative: {source: energy_charts, zone: DE-LU, past: *past}
