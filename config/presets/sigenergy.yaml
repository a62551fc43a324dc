format: 1
title: Sigenergy SigenStor
link: modbus
defaults:
  unit: 247
  # A limit that was never set reads above the rating, and such a value cannot be written back.
  owners_most_in: min(owner(most_in), rated_in if rated_in else max_charge)
  owners_most_out: min(owner(most_out), rated_out if rated_out else max_discharge)
shared:
  all:
    # The maker asks for a second between requests, so registers are read in few.
    modbus: {pause: 1 s, max_gap: 25}
  grid:
    modbus:
      registers:
        meter: {address: 30005, table: input, type: s32}
      readings:
        power: {value: meter, unit: W, positive: import}
  renewable:
    curtailable: false
    modbus:
      registers:
        strings: {address: 30035, table: input, type: s32}
      readings:
        power: {value: strings, unit: W}
models:
  sigenstor:
    storage:
      own_control: self_consumption
      modbus:
        registers:
          battery: {address: 30037, table: input, type: s32}
          level: {address: 30014, table: input, scale: 0.1}
          available_in: {address: 30047, table: input, type: u32}
          available_out: {address: 30049, table: input, type: u32}
          rated_in: {address: 30068, table: input, type: u32, optional: true}
          rated_out: {address: 30070, table: input, type: u32, optional: true}
          remote: {address: 40029, if_changed: true, read_back: true}
          # 1 is standby and 2 self-consumption. 4 charges and 5 discharges, both without cutting the sun.
          mode: {address: 40031, if_changed: true}
          most_in: {address: 40032, type: u32, no_value: [], if_changed: true}
          most_out: {address: 40034, type: u32, no_value: [], if_changed: true}
          # Never raise it: the inverter then buys power until the battery is at that level. A release puts it back,
          # for a battery on which an earlier version left it raised.
          cut_off: {address: 40048, scale: 0.1, if_changed: true}
        readings:
          power: {value: battery, unit: W, positive: charge}
          level: level
          max_charge: {value: available_in, unit: W, if_present: true}
          max_discharge: {value: available_out, unit: W, if_present: true}
        command:
          # Nothing is written unless it differs, so this only mends what a restart of the inverter undid.
          repeat: 5 min
          if_refused: Have the installer switch on Modbus TCP, with writing, and remote EMS
          behaviours:
            # Before firmware SPC113 the limit does not apply in this mode, and the battery goes on covering the house.
            hold:
              set: [remote: 1, most_out: 0, mode: 2, most_in: <owners_most_in>]
            idle:
              set: [remote: 1, mode: 1]
            charge:
              set: [remote: 1, most_in: power, mode: 4]
            discharge:
              set: [remote: 1, most_out: -power, mode: 5]
          release: [cut_off: restore, most_in: <owners_most_in>, most_out: <owners_most_out>, mode: 2, remote: 0]
