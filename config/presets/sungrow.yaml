format: 1
title: Sungrow SH
link: modbus
defaults:
  unit: 1
  # More than the battery converter's rating is refused.
  within_rating: min(abs(power), rating) if rating else abs(power)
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
        battery: {address: 5213, table: input, type: s32, optional: true}
        # Older firmware has only this one, whose sign depends on the firmware. Bit 1 of `flows` means charging.
        either_way: {address: 13021, table: input, type: s16}
        flows: {address: 13000, table: input, optional: true}
        # An inverter that lacks it, or gives 0, has no limit to report.
        rating: {address: 5627, table: input, scale: 100, optional: true}
        known_rating: {address: 5627, table: input, scale: 100, no_value: [0, 0xFFFF]}
        level: {address: 13022, table: input, scale: 0.1}
        # 0 is self-consumption, 2 forced, and 3 forced for as long as the heartbeat lasts.
        mode: {address: 13049, if_changed: true, read_back: true}
        way: {address: 13050, if_changed: true}
        forced: {address: 13051}
        heartbeat: {address: 13079}
        most_in: {address: 33046, scale: 10, if_changed: true}
        most_out: {address: 33047, scale: 10, if_changed: true}
      readings:
        power:
          value: battery if battery else -abs(either_way) if flows & 2 else abs(either_way)
          unit: W
          positive: discharge
        level: level
        max_charge: {value: known_rating, unit: W, if_present: true}
        max_discharge: {value: known_rating, unit: W, if_present: true}
      command:
        if_refused: Use the inverter's own LAN port or RS485, and not a WiNet-S or a Logger1000
models:
  timed:
    storage:
      modbus:
        command:
          timeout: 2 min
          take: [heartbeat: timeout, mode: 3]
          power:
            set:
              - forced: <within_rating>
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
              - forced: <within_rating>
              - way: 0xAA if power > 0 else 0xBB if power < 0 else 0xCC
          behaviours:
            hold:
              enter: [most_out: 10, most_in: restore, way: 0xCC, mode: 0]
            no_charge:
              enter: [most_in: 10, most_out: restore, way: 0xCC, mode: 0]
          release: [way: 0xCC, mode: 0, most_in: restore, most_out: restore]
