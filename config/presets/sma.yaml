format: 1
title: SMA Sunny Tripower SE and Sunny Boy Storage
link: modbus
defaults:
  unit: 3
  # In daylight, asking for more than the battery takes would turn the panels down. Their voltage shows daylight even
  # while they give nothing.
  charge: (accepted_power if max(volts_1, volts_2) > 70 else power)
shared:
  all:
    modbus:
      # The maker asks for this long between transfers.
      every: 10 s
      registers:
        # A string has no value at night.
        string_1: {address: 30773, type: s32, optional: true}
        string_2: {address: 30961, type: s32, optional: true}
        string_3: {address: 30967, type: s32, optional: true}
  grid:
    modbus:
      registers:
        importing: {address: 30865, type: s32}
        exporting: {address: 30867, type: s32}
      readings:
        power: {value: importing - exporting, unit: W, positive: import}
  renewable:
    curtailable: false
    modbus:
      readings:
        power: {value: string_1 + string_2 + string_3, unit: W}
  storage:
    own_control: self_consumption
    modbus:
      registers:
        # A battery that is asleep or empty has no value in the first four.
        charging: {address: 31393, type: u32, optional: true}
        discharging: {address: 31395, type: u32, optional: true}
        output: {address: 30775, type: s32, optional: true}
        level: {address: 30845, type: u32}
        volts_1: {address: 30771, type: s32, scale: 0.01, optional: true}
        volts_2: {address: 30959, type: s32, scale: 0.01, optional: true}
        mode: {address: 40236, type: u32}
        least_in: {address: 40793, type: u32}
        most_in: {address: 40795, type: u32}
        least_out: {address: 40797, type: u32}
        most_out: {address: 40799, type: u32}
        grid_target: {address: 40801, type: s32}
        # 802 follows the setpoint, and 803 does not.
        external: {address: 40151, type: u32}
        setpoint: {address: 40149, type: s32}
      readings:
        power: {value: charging - discharging, unit: W, positive: charge}
        level: {value: level, keep_last: true}
      command:
        # The limits lapse after 5 min. The setpoint lapses after a setting of the inverter's, which is at most this.
        timeout: 30 min
        repeat: 30 s
        if_refused: Switch the Modbus TCP server on, and forecast-based charging off, on the inverter's web page
        # The six limits count only when they are written together.
        behaviours:
          hold:
            enter: &no_setpoint [external: 803, setpoint: 0]
            set: [mode: 2424, least_in: 0, most_in: max_charge, least_out: 0, most_out: 0, grid_target: 0]
          no_charge:
            enter: *no_setpoint
            set: [mode: 2424, least_in: 0, most_in: 0, least_out: 0, most_out: max_discharge, grid_target: 0]
          idle:
            enter: *no_setpoint
            set: [mode: 2424, least_in: 0, most_in: 0, least_out: 0, most_out: 0, grid_target: 0]
          charge:
            enter: *no_setpoint
            set: [mode: 2289, least_in: power, most_in: power, least_out: 0, most_out: 0, grid_target: 0]
        release:
          - *no_setpoint
          - &no_limits
            [mode: 2424, least_in: 0, most_in: max_charge, least_out: 0, most_out: max_discharge, grid_target: 0]
models:
  tripower:
    storage:
      modbus:
        command:
          # The setpoint is the whole AC output, so it must follow the sun. About 3 % is lost on the way there.
          repeat: 10 s
          behaviours:
            discharge:
              enter: *no_limits
              set:
                - external: 802
                - setpoint: (string_1 + string_2 + string_3 - power) * 0.97
  # For an inverter that stays idle when the limits tell it to charge.
  tripower_setpoint:
    storage:
      modbus:
        command:
          repeat: 10 s
          behaviours: {charge: none}
          power:
            enter: *no_limits
            set:
              - external: 802
              - setpoint: >-
                  min((string_1 + string_2 + string_3 - <charge>) * 0.97,
                      (string_1 + string_2 + string_3 - <charge>) / 0.97)
  boy_storage:
    storage:
      modbus:
        readings: &ac_coupled
          power: {value: output, unit: W, positive: discharge}
        command:
          behaviours:
            discharge: &own_output
              enter: *no_limits
              set: [external: 802, setpoint: -power]
  boy_storage_setpoint:
    storage:
      modbus:
        readings: *ac_coupled
        command:
          behaviours: {charge: *own_output, discharge: *own_output}
