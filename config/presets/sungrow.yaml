format: 1
title: Sungrow SH
link: modbus
defaults: {unit: 1}
# Sungrow's own papers number each register one higher.
shared:
  all:
    modbus: {word_order: low_first, pause: 20 ms}
  grid:
    modbus:
      registers:
        meter: {address: 13009, table: input, type: s32}
      readings:
        power: {value: meter, unit: W, positive: export}
  renewable:
    curtailable: false
    modbus:
      registers:
        strings: {address: 5016, table: input, type: u32}
      readings:
        power: {value: strings, unit: W}
  storage:
    own_control: self_consumption
    modbus:
      registers:
        # Not 13021, whose sign depends on the firmware.
        battery: {address: 5213, table: input, type: s32}
        level: {address: 13022, table: input, scale: 0.1}
        # 0 is self-consumption, 2 forced, and 3 forced for as long as the heartbeat lasts.
        mode: {address: 13049, if_changed: true, read_back: true}
        way: {address: 13050, if_changed: true}
        forced: {address: 13051}
        heartbeat: {address: 13079}
        most_in: {address: 33046, scale: 10, if_changed: true}
        most_out: {address: 33047, scale: 10, if_changed: true}
      readings:
        power: {value: battery, unit: W, positive: discharge}
        level: level
      command:
        if_refused: Use the inverter's own LAN port, or update the WiNet-S dongle
models:
  timed:
    storage:
      modbus:
        command:
          timeout: 2 min
          take: [heartbeat: timeout, mode: 3]
          power:
            set:
              - forced: abs(power)
              - way: 0xAA if power > 0 else 0xBB if power < 0 else 0xCC
            refresh: [heartbeat: timeout, mode: 3]
          release: [way: 0xCC, mode: 0]
  # It also holds by itself, through limits that never lapse. 10 W is the least that they take.
  limits:
    storage:
      modbus:
        command:
          # 100,000 writes over ten years.
          max_per_day: 27
          power:
            enter: [most_in: restore, most_out: restore, way: 0xCC, mode: 2]
            set:
              - forced: abs(power)
              - way: 0xAA if power > 0 else 0xBB if power < 0 else 0xCC
          behaviours:
            hold:
              enter: [most_out: 10, most_in: restore, way: 0xCC, mode: 0]
            no_charge:
              enter: [most_in: 10, most_out: restore, way: 0xCC, mode: 0]
          release: [way: 0xCC, mode: 0, most_in: restore, most_out: restore]
