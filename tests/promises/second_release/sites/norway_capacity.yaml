# A Norwegian network tariff: a capacity part by the mean of the month's three highest hours, each on
# a different day, and an energy part that is lower at night and at weekends. VAT is on everything.
# Simplified: the capacity part really rises in steps (2, 5, 10, 15 kW and so on), and here in a line
# through them. Public holidays, the state's support (strømstøtte) and its fixed price are left out.
# The home and the past prices are made up. Take the rates from your network company.
# A backtest of four days pays for a whole month's peak.
name: norway-capacity
timezone: Europe/Oslo
currency: NOK
control: {period: 1 h, horizon: 24 h}
window: {from: 2025-05-05T12:00, to: 2025-05-09T12:00}
devices:
  house: {type: load, power: {simulate: household, mean: 1.5 kW}}
  car:
    type: ev
    capacity: 60 kWh
    initial: 55 %  # on arrival each evening
    target: 80 %
    max_level: 80 %
    max_charge: 7.4 kW
    window: {from: "18:00", to: "07:00"}
  grid:
    type: grid
    buy:
      source: nordpool  # for `run`; a backtest replays `past`
      zone: NO1
      add:  # the energy part and the levies, before VAT
        daily: {"06:00": 0.38 /kWh, "22:00": 0.30 /kWh}
        except:
          - {days: sat-sun, daily: {"00:00": 0.30 /kWh}}
      tax: 25 %
      past: {file: made_up_prices.csv, column: oslo, published: "14:00"}
    demand_charge:
      price: 38 /kW  # with VAT: a step of 5 kW costs about 190 a month
      min_power: 2 kW  # the first step
      interval: 1 h
      peaks: 3
