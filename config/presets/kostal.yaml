format: 1
title: Kostal Plenticore
link: modbus
defaults: {unit: 71}
shared:
  all:
    modbus: {port: 1502, word_order: low_first}
  grid:
    modbus:
      registers:
        meter: {address: 252, type: f32}
      readings:
        power: {value: meter, unit: W, positive: import}
  renewable:
    curtailable: false
    modbus:
      registers:
        strings: {address: 1066, type: f32}
      readings:
        power: {value: strings, unit: W}
models:
  plenticore:
    storage:
      own_control: self_consumption
      modbus:
        registers:
          battery: {address: 582, type: s16}
          level: {address: 514}
          managed_by: {address: 1080}
          # A setting of the inverter's. In the wrong order, a power arrives as a wildly different one.
          big_endian: {address: 5}
          # On the DC side, with discharge positive.
          setpoint: {address: 1034, type: f32}
          most_in: {address: 1038, type: f32}
          most_out: {address: 1040, type: f32}
        readings:
          power: {value: battery, unit: W, positive: discharge}
          level: level
        command:
          timeout: 60 s
          needs:
            - that: (big_endian == 0) == low_first
              otherwise: >-
                the inverter sends and takes its numbers in the other word order. Set its Modbus byte order to
                "little-endian (CDAB)"
            - that: managed_by == 2
              otherwise: external battery control is off. Have the installer set it to "via protocol (Modbus TCP)"
          power:
            enter: [most_in: max_charge, most_out: max_discharge]
            set: [setpoint: -power]
          # Any write keeps an earlier setpoint alive, so these wait until it has lapsed.
          behaviours:
            hold: {after_timeout: true, set: [most_out: 0]}
            no_charge: {after_timeout: true, set: [most_in: 0]}
          # Only silence hands it back. Until the timeout it rests.
          release: [setpoint: 0]
