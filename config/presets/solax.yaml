format: 1
title: SolaX X1 and X3 Hybrid, from Gen4
link: modbus
defaults: {unit: 1}
shared:
  all:
    modbus: {word_order: low_first, baud: 19200}
  grid:
    modbus:
      registers:
        meter: {address: 0x46, table: input, type: s32}
      readings:
        power: {value: meter, unit: W, positive: export}
  renewable:
    curtailable: false
    modbus:
      registers:
        string_1: {address: 0x0A, table: input}
        string_2: {address: 0x0B, table: input}
        string_3: {address: 0x124, table: input, optional: true}
      readings:
        power: {value: string_1 + string_2 + string_3, unit: W}
  storage:
    own_control: self_consumption
    modbus:
      registers:
        battery: {address: 0x16, table: input, type: s16}
        level: {address: 0x1C, table: input}
        # The remote block is not stored, and is taken only in one piece. Every other setting is in EEPROM.
        mode: {address: 0x7C}
        set_type: {address: 0x7D}
        active: {address: 0x7E, type: s32}
        reactive: {address: 0x80, type: s32}
        duration: {address: 0x82}
        to_level: {address: 0x83}
        to_energy: {address: 0x84, type: u32}
        to_power: {address: 0x86, type: s32}
        timer: {address: 0x88}
        push: {address: 0x89, type: s32}
      readings:
        power: {value: battery, unit: W, positive: charge}
        level: level
      command:
        timeout: 60 s
        if_refused: Unlock the inverter's settings, and update a Pocket WiFi to 3.004.03 or later
        power:
          # Mode 4 sets the battery's own power. Mode 1 would set the AC side.
          set:
            - {mode: 4, set_type: 1, active: 0, reactive: 0, duration: timeout, to_level: 0, to_energy: 0,
               to_power: 0, timer: timeout, push: -power}
        release:
          - {mode: 0, set_type: 1, active: 0, reactive: 0, duration: 0, to_level: 0, to_energy: 0,
             to_power: 0, timer: 0}
models:
  gen4: {}
  # Gen5 and Gen6 take two batteries, and 0x16 and 0x1C are the first one's alone.
  gen5:
    storage:
      modbus:
        registers:
          battery_2: {address: 0x129, table: input, type: s16, optional: true}
          # With one battery this may be 0.
          total_level: {address: 0x12E, table: input, optional: true}
        readings:
          power: {value: battery + battery_2}
          level: total_level if total_level else level
