format: 1
title: SolarEdge StorEdge
link: modbus
defaults: {unit: 1}
shared:
  all:
    # SunSpec points keep their own word order.
    modbus: {port: 1502, word_order: low_first}
  grid:
    modbus:
      registers:
        meter: {sunspec: meter.W}
      readings:
        power: {value: meter, unit: W, positive: export}
    currents:
      modbus:
        registers:
          amperes_<123>: {sunspec: meter.Aph<ABC>}
        readings:
          current_l<123>: {value: abs(amperes_<123>)}
  renewable:
    curtailable: false
    modbus:
      registers:
        # What reaches the inverter's bridge, after the battery has taken its share.
        dc: {sunspec: inverter.DCW}
        battery: {address: 0xE174, type: f32, optional: true}
      readings:
        power:
          value: max(dc + battery, 0)
          unit: W
  storage:
    own_control: self_consumption
    modbus:
      registers:
        battery: {address: 0xE174, type: f32}
        level: {address: 0xE184, type: f32}
        rated_in: {address: 0xE144, type: f32}
        rated_out: {address: 0xE146, type: f32}
        state: {sunspec: inverter.St}
        control: {address: 0xE004, if_changed: true}
        from_grid: {address: 0xE005, if_changed: true}
        fallback: {address: 0xE00A, if_changed: true}
        timer: {address: 0xE00B, type: u32, if_changed: true}
        # Writing it starts the timer, so it is written even when it is unchanged.
        mode: {address: 0xE00D, read_back: true}
        most_in: {address: 0xE00E, type: f32, if_changed: true}
        most_out: {address: 0xE010, type: f32, if_changed: true}
      readings:
        power: {value: battery, unit: W, positive: charge}
        level: level
        max_charge: {value: rated_in, unit: W, if_present: true}
        max_discharge: {value: rated_out, unit: W, if_present: true}
        alarm: {value: state == 7, if_present: true}
      command:
        # A refresh is a write to flash too. The changes, and at most 7 refreshes, are 100,000 in ten years.
        max_per_day: 20
        repeat: 190 min
        if_refused: Have the installer switch storage control on, and any time-of-use profile off
models:
  timed:
    storage:
      may_export: false
      modbus:
        command:
          timeout: 200 min
          take: [control: 4, fallback: 7, timer: timeout, from_grid: 1]
          behaviours:
            idle: {set: [mode: 0]}
            no_charge: {set: [mode: 5]}
            full_charge: {set: [mode: 3]}
          release:
            - mode: 7
            - &owners [from_grid: restore, timer: restore, fallback: restore, control: restore]
  # It also holds, and keeps to a power, through limits that are not known to lapse with the mode.
  limits:
    storage:
      modbus:
        command:
          take: [control: 4, fallback: 7, timer: 12000, from_grid: 1]
          behaviours:
            hold: {set: [most_out: 0, most_in: restore, mode: 7]}
            no_charge: {set: [most_out: restore, mode: 5]}
            idle: {set: [mode: 0]}
            charge: {set: [most_in: power, mode: 3]}
            discharge: {set: [most_out: -power, mode: 4]}
          release: [mode: 7, most_in: restore, most_out: restore, *owners]
