format: 1
title: Victron GX over Modbus
link: modbus
defaults: {unit: 100}
shared:
  grid:
    modbus:
      registers:
        phase_1: {address: 820, type: s16}
        phase_2: {address: 821, type: s16, optional: true}
        phase_3: {address: 822, type: s16, optional: true}
      readings:
        power: {value: phase_1 + phase_2 + phase_3, unit: W, positive: import}
  renewable:
    curtailable: false
    modbus:
      registers:
        dc: {address: 850, optional: true}
        output_1: {address: 808, optional: true}
        output_2: {address: 809, optional: true}
        output_3: {address: 810, optional: true}
        input_1: {address: 811, optional: true}
        input_2: {address: 812, optional: true}
        input_3: {address: 813, optional: true}
      readings:
        power: {value: dc + output_1 + output_2 + output_3 + input_1 + input_2 + input_3, unit: W}
models:
  ess:
    storage:
      own_control: self_consumption
      modbus:
        registers:
          battery: {address: 842, type: s16}
          level: {address: 843}
          # Whether it steers just now, and whether it is switched on.
          dynamic_ess: {address: 5400, optional: true}
          dynamic_ess_mode: {address: 5423, optional: true}
          # The override lives in memory. The settings at 2700 and 2703 would wear out the flash.
          grid_target: {address: 2716, type: s32}
        readings:
          power: {value: battery, unit: W, positive: charge}
          level: level
        command:
          repeat: 30 s
          # The inverter takes a few seconds to settle, and its readings with it.
          min_gap: 5 s
          if_refused: Update Venus OS to 3.50 or later, and allow writing in its Modbus TCP settings
          needs:
            that: (dynamic_ess | dynamic_ess_mode) == 0
            otherwise: Dynamic ESS is on, and writes the same target. Turn it off
          behaviours:
            grid_target:
              # Zero would hand it back.
              set:
                - grid_target: grid if round(grid) else 1
          release: [grid_target: 0]
