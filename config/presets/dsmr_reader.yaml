format: 1
title: DSMR-reader
parameters:
  base: the first level of DSMR-reader's topics
defaults: {base: dsmr}
models:
  split:
    grid:
      readings:
        power:
          topic: <base>/reading/electricity_currently_delivered
          minus: <base>/reading/electricity_currently_returned
          unit: kW
          positive: import
  json:
    grid:
      readings:
        power:
          topic: <base>/json
          path: electricity_currently_delivered
          minus: {path: electricity_currently_returned}
          timestamp: timestamp
          unit: kW
          positive: import
