format: 1
title: FoxESS H3
link: modbus
defaults:
  unit: 247
  # In daylight, asking for more than the battery takes would turn the panels down. Their voltage shows daylight even
  # while they give nothing.
  charge: (accepted_power if max(volts_1, volts_2) > 70 else power)
shared:
  all:
    modbus: {max_read: 20}
  renewable:
    curtailable: false
  storage:
    own_control: self_consumption
    modbus:
      readings:
        power: {value: battery, unit: W, positive: discharge}
        level: level
      command:
        # With 15 s, one inverter never acted.
        timeout: 60 s
        # The setpoint is the whole AC output, so it must follow the sun. About 3 % is lost on the way there.
        repeat: 5 s
        if_refused: Remove any schedule in the maker's app, which uses the same registers
        take: [timer: timeout, remote: 1]
        release: [remote: 0]
models:
  h3:
    all:
      modbus:
        registers:
          pv1: {address: 31002, type: s16}
          pv2: {address: 31005, type: s16}
    grid:
      modbus:
        registers:
          phase_1: {address: 31026, type: s16}
          phase_2: {address: 31027, type: s16}
          phase_3: {address: 31028, type: s16}
        readings:
          power: {value: phase_1 + phase_2 + phase_3, unit: W, positive: export}
    renewable:
      modbus:
        readings:
          power: {value: pv1 + pv2, unit: W}
    storage:
      modbus:
        registers:
          battery: {address: 31036, type: s16}
          level: {address: 31038}
          remote: {address: 44000, read_back: true}
          timer: {address: 44001}
          output: {address: 44002, type: s32}
          volts_1: {address: 31000, type: s16, scale: 0.1, optional: true}
          volts_2: {address: 31003, type: s16, scale: 0.1, optional: true}
        command:
          power:
            set:
              - output: min((pv1 + pv2 - <charge>) * 0.97, (pv1 + pv2 - <charge>) / 0.97)
  # H3 Smart and H3 Pro.
  smart:
    all:
      modbus:
        registers:
          pv1: {address: 39279, type: s32}
          pv2: {address: 39281, type: s32}
          pv3: {address: 39283, type: s32, optional: true}
          pv4: {address: 39285, type: s32, optional: true}
          pv5: {address: 39287, type: s32, optional: true}
          pv6: {address: 39289, type: s32, optional: true}
    grid:
      modbus:
        registers:
          meter: {address: 38814, type: s32, scale: 0.1}
        readings:
          power: {value: meter, unit: W, positive: export}
    renewable:
      modbus:
        readings:
          power: {value: pv1 + pv2 + pv3 + pv4 + pv5 + pv6, unit: W}
    storage:
      modbus:
        registers:
          battery: {address: 39237, type: s32}
          level: {address: 37612}
          remote: {address: 46001, read_back: true}
          timer: {address: 46002}
          output: {address: 46003, type: s32}
          volts_1: {address: 39070, type: s16, scale: 0.1, optional: true}
          volts_2: {address: 39072, type: s16, scale: 0.1, optional: true}
        command:
          power:
            set:
              - output: >-
                  min((pv1 + pv2 + pv3 + pv4 + pv5 + pv6 - <charge>) * 0.97,
                      (pv1 + pv2 + pv3 + pv4 + pv5 + pv6 - <charge>) / 0.97)
