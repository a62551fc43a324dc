# The Flemish capacity tariff: each month's highest quarter hour of import, and at least 2.5 kW.
# The bill is a yearly rate on the mean of twelve such peaks, so one month's peak costs a twelfth of that rate.
# Simplified: each month is billed at once, and the cap on a small user's network costs is left out.
# The home is made up. Take the rates from your bill. A backtest of four days pays for a whole month's peak.
name: flanders-capacity
timezone: Europe/Brussels
currency: EUR
control: {period: 15 min, horizon: 24 h}
window: {from: 2025-05-05T12:00, to: 2025-05-09T12:00}
devices:
  house: {type: load, power: {simulate: household, mean: 0.45 kW}}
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
      daily: {"07:00": 0.32 /kWh, "22:00": 0.28 /kWh}
      except:
        - {days: sat-sun, daily: {"00:00": 0.28 /kWh}}
    demand_charge:
      price: 4.40 /kW  # 53 a year
      min_power: 2.5 kW
