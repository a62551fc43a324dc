name: test
control: {policy: rule}
devices:
  house: {type: load, power: 1 kW}
  cell:
    type: storage
    capacity: 10 kWh
    max_charge: 3 kW
    max_discharge: 3 kW
    preset: {system: sungrow, model: limits, host: 127.0.0.1}
    command: {allow_no_timeout: true}
  grid: {type: grid, buy: 0.3 /kWh}
