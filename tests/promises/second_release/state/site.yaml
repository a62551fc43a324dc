name: test
location: {latitude: 48, longitude: 11}
weather: {source: open_meteo, server: "http://127.0.0.1:45025"}
control: {period: 1 h, horizon: 6 h, policy: ce}
devices:
  house: {type: load}
  roof: {type: renewable, max_power: 4 kW}
  cell:
    type: storage
    capacity: 10 kWh
    max_charge: 3 kW
    max_discharge: 3 kW
    charge_efficiency: 95 %
    discharge_efficiency: 95 %
    command: {topic: cell/set, as: power, unit: W, positive: charge, release: auto, timeout: 2 h, max_per_day: 48}
  car:
    type: ev
    capacity: 60 kWh
    initial: 60 %
    target: 80 %
    max_charge: 3.6 kW
    window: {from: "18:00", to: "07:00"}
  tank:
    type: thermal_load
    heat_capacity: 0.25 kWh/K
    conductance: 2 W/K
    ambient: 18 °C
    cop: 3
    max_power: 1 kW
    min_temperature: 45 °C
    max_temperature: 62 °C
    hygiene: {temperature: 60 °C, every: 7 d, hold: 1 h}
  pump: {type: deferrable_load, energy: 2 kWh, max_power: 1 kW, window: {from: "17:00", to: "23:00"}}
  grid:
    type: grid
    sell: 0.05 /kWh
    buy: {topic: prices, shape: awattar, add: 0.1 /kWh, usual: 0.3 /kWh}
    demand_charge: {price: 2 /kW}
    fuse: {current: 25 A, phases: 3, voltage: 230 V}
