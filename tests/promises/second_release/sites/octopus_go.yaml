# Octopus Go: a few cheap hours each night, for homes with a car.
# Simplified: no standing charge, and none of the extra cheap slots that Intelligent Go hands out.
# The home is made up. Take the hours and the rates, with VAT, from your contract: both have changed over the years.
name: octopus-go
timezone: Europe/London
currency: GBP
control: {period: 30 min, horizon: 24 h}
window: {from: 2025-05-05T12:00, to: 2025-05-09T12:00}
devices:
  house: {type: load, power: {simulate: household, mean: 0.45 kW}}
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
    max_charge: 7.4 kW
    window: {from: "18:00", to: "07:00"}
  grid:
    type: grid
    fuse: {current: 60 A, phases: 1, voltage: 230 V}
    buy: {daily: {"00:30": 0.085 /kWh, "05:30": 0.28 /kWh}}
