format: 1
title: Huawei SUN2000 with LUNA2000
link: modbus
defaults: {unit: 1}
shared:
  all:
    modbus: {every: 10 s, answer_within: 10 s, pause: 50 ms, pause_after_connecting: 1 s, max_read: 64}
  grid:
    modbus:
      registers:
        meter: {address: 37113, type: s32}
      readings:
        power: {value: meter, unit: W, positive: export}
  renewable:
    curtailable: false
    modbus:
      registers:
        strings: {address: 32064, type: s32}
      readings:
        power: {value: strings, unit: W}
  storage:
    own_control: self_consumption
    modbus:
      registers:
        battery: {address: 37765, type: s32}
        level: {address: 37760, scale: 0.1}
        rated_in: {address: 37046, type: u32}
        rated_out: {address: 37048, type: u32}
        most_in: {address: 47075, type: u32, if_changed: true}
        most_out: {address: 47077, type: u32, if_changed: true}
        from_grid: {address: 47087, if_changed: true}
        # 0 stops, 1 charges and 2 discharges.
        force: {address: 47100}
        minutes: {address: 47083}
        ends_by_level: {address: 47246, read_back: true}
        forced_in: {address: 47247, type: u32}
        forced_out: {address: 47249, type: u32}
      readings:
        power: {value: battery, unit: W, positive: charge}
        level: level
        max_charge: {value: rated_in, unit: W, if_present: true}
        max_discharge: {value: rated_out, unit: W, if_present: true}
      command:
        if_refused: >-
          Set Modbus TCP to "enable (unrestricted)" on the SDongle. On the inverter's own access point, writing may need
          an installer's login
models:
  timed:
    storage:
      modbus:
        command:
          timeout: 2 min
          take:
            - ends_by_level: 0
            - minutes: max(1, timeout / 60)
          behaviours:
            charge:
              enter: [from_grid: 1]
              set: &charge
                - forced_in: min(power, rated_in)
                - force: 1
              refresh: [force: 1]
            discharge:
              set: &discharge
                - forced_out: min(-power, rated_out)
                - force: 2
              refresh: [force: 2]
            idle:
              set: [forced_out: 0, force: 2]
              refresh: [force: 2]
          release: [force: 0, from_grid: restore]
  # It also holds by itself, through limits that are stored and never lapse.
  limits:
    storage:
      modbus:
        command:
          # 100,000 writes over ten years.
          max_per_day: 27
          repeat: 30 s
          take: [ends_by_level: 0, minutes: 2]
          behaviours:
            hold:
              enter: [most_out: 0, most_in: restore, force: 0]
            no_charge:
              enter: [most_in: 0, most_out: restore, force: 0]
            idle:
              enter: [most_in: 0, most_out: 0, force: 0]
            charge:
              enter: [from_grid: 1, most_in: restore]
              set: *charge
              refresh: [force: 1]
            discharge:
              enter: [most_out: restore]
              set: *discharge
              refresh: [force: 2]
          release: [force: 0, most_in: restore, most_out: restore, from_grid: restore]
