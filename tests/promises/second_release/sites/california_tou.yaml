# A Californian time of use, after PG&E's E-TOU-C: dear from 4 to 9 p.m. every day, more so in summer,
# with a credit on each kWh within the month's baseline allowance.
# Simplified: the month is the calendar's and not the billing cycle, and the allowance does not follow the season.
# Export credits really change by the hour and month, and cannot be paid out. There is no fixed charge.
# The home is made up. Take the rates and your territory's allowance from your bill.
name: california-tou
timezone: America/Los_Angeles
currency: USD
control: {period: 1 h, horizon: 24 h}
window: {from: 2025-05-05T12:00, to: 2025-05-09T12:00}
devices:
  house: {type: load, power: {simulate: household, mean: 0.9 kW}}
  roof: {type: renewable, max_power: 3 kW, available: {simulate: sun, peak: 3 kW}}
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
    buy:
      daily: {"16:00": 0.49 /kWh, "21:00": 0.46 /kWh}
      except:
        - {months: jun-sep, daily: {"16:00": 0.61 /kWh, "21:00": 0.49 /kWh}}
    sell: {daily: {"09:00": 0.03 /kWh, "16:00": 0.09 /kWh, "21:00": 0.06 /kWh}}
    tiers:
      - {flow: import, per: month, first: 300 kWh, add: -0.10 /kWh}
