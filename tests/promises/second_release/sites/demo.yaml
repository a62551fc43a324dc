# What `gridhelm demo` runs: a simulated home in winter, whose meters are as slow and as rough as real ones.
name: demo
timezone: Europe/Berlin
currency: EUR
control: {period: 30 min, horizon: 24 h}
window: {from: 2025-02-03, to: 2025-02-05}
plant:
  command_delay: 3 s
  command_lag: 2 s
  sensors:
    power_noise: 1 %
    power_step: 10 W
    level_step: 1 %
    cadence:
      grid: {every: 30 s, delay: 2 s}
      house: {every: 30 s, delay: 5 s}
      battery: {every: 60 s, delay: 5 s}
      roof: {every: 60 s, delay: 10 s}
  regimes:
    asleep: {starts: ["22:30"]}
    out: {starts: ["08:30"]}
    busy: {starts: ["06:30", "17:30"]}
devices:
  house:
    type: load
    power:
      simulate: regimes
      mean: {asleep: 0.3 kW, out: 0.5 kW, busy: 1.5 kW}
      noise: {asleep: 0.02 kW, out: 0.07 kW, busy: 0.2 kW}
      lowest: 0.1 kW
  roof:
    type: renewable
    max_power: 5 kW
    available: {simulate: sun, peak: 5 kW}
  battery:
    type: storage
    capacity: 10 kWh
    initial: 20 %
    min_level: 5 %
    max_charge: 4 kW
    max_discharge: 4 kW
    charge_efficiency: 95 %
    discharge_efficiency: 95 %
    own_control: self_consumption
  grid:
    type: grid
    max_import: 11 kW
    buy:
      daily: {"00:00": 0.16 /kWh, "06:00": 0.30 /kWh, "17:00": 0.42 /kWh, "21:00": 0.30 /kWh}
    sell: 0.07 /kWh
