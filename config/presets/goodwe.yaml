format: 1
title: GoodWe ET
link: modbus
defaults: {unit: 247}
shared:
  grid:
    modbus:
      registers:
        meter: {address: 36025, type: s32}
      readings:
        power: {value: meter, unit: W, positive: export}
  renewable:
    curtailable: false
    modbus:
      registers:
        string_1: {address: 35105, type: u32}
        string_2: {address: 35109, type: u32, optional: true}
        string_3: {address: 35113, type: u32, optional: true}
        string_4: {address: 35117, type: u32, optional: true}
      readings:
        power: {value: string_1 + string_2 + string_3 + string_4, unit: W}
  all:
    modbus: {max_gap: 2}
models:
  et:
    storage:
      own_control: self_consumption
      modbus:
        registers:
          battery: {address: 35182, type: s32}
          level: {address: 37007}
          volts: {address: 35180, scale: 0.1}
          amps_in: {address: 37004}
          amps_out: {address: 37005}
          mode: {address: 47511, if_changed: true, read_back: true}
          setpoint: {address: 47512, if_changed: true}
        readings:
          power: {value: battery, unit: W, positive: discharge}
          level: level
          max_charge: {value: amps_in * volts, unit: W, if_present: true}
          max_discharge: {value: amps_out * volts, unit: W, if_present: true}
        command:
          # Nothing is written unless it differs, so this only mends what a restart of the inverter undid.
          repeat: 5 min
          if_refused: Switch Modbus TCP on. If it refuses only powers above 10 kW, lower `max_charge` and `max_discharge`
          # The mode and its power go in one request, so that the old power never applies in the new direction. There
          # is no grid target, since modes 9 and 10 cut the sun to keep it.
          behaviours:
            # Above zero, this mode's power would be drawn from the grid.
            hold:
              set: [{mode: 2, setpoint: 0}]
            idle:
              set: [{mode: 8, setpoint: 0}]
            charge:
              set: [{mode: 11, setpoint: power}]
            # Not mode 12, which would cut the sun to make room.
            discharge:
              set: [{mode: 3, setpoint: -power}]
          release: [{mode: 1, setpoint: 0}]
