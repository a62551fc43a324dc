format: 1
title: Deye and Sunsynk three-phase
link: modbus
parameters:
  scale: 1 for a 48 V battery, or 10 for a high-voltage one. Without it, the inverter's own device type decides
defaults:
  unit: 1
  # High-voltage models count the panels and the battery in tens of watts, and the battery in tenths of a volt.
  scale: &scale (10 if (device_type == 6) | ((device_type & 0xFF00) == 0x600) else 1)
  scale_of_its_type: *scale
shared:
  all:
    modbus:
      word_order: low_first
      write_function: 16
      pause: 50 ms
      registers:
        device_type: {address: 0, optional: true}
        string_1: {address: 672}
        string_2: {address: 673}
        string_3: {address: 674, optional: true}
        string_4: {address: 675, optional: true}
  grid:
    modbus:
      registers:
        meter: {address: 625, type: s16}
      readings:
        power: {value: meter, unit: W, positive: import}
  renewable:
    curtailable: false
    modbus:
      readings:
        power:
          value: (string_1 + string_2 + string_3 + string_4) * <scale>
          unit: W
  storage:
    own_control: self_consumption
    modbus:
      registers:
        battery: {address: 590, type: s16}
        level: {address: 588}
      readings:
        power: {value: battery * <scale>, unit: W, positive: discharge}
        level: level
models:
  remote:
    storage:
      modbus:
        registers:
          rating: {address: 20, type: u32, scale: 0.1, optional: true}
          remote: {address: 1100, read_back: true}
          watchdog: {address: 1101}
          side: {address: 1104}
          quantity: {address: 1105}
          # In % of the inverter's rating, with discharge positive.
          setpoint: {address: 1109, type: s16, scale: 0.1}
        command:
          timeout: 2 min
          if_refused: "Older firmware has no remote mode: update it, or give the preset `model: settings`"
          # The watchdog is set before the mode, and again in case the inverter takes it only in that mode.
          take: [watchdog: timeout, remote: 1, watchdog: timeout, side: 1, quantity: 2]
          power:
            set:
              - setpoint: max(-120, min(120, -100 * power / (rating if rating else max(max_charge, max_discharge))))
          behaviours:
            idle:
              # Zero may be ignored unless something else comes just before it.
              enter: [setpoint: 0.1]
              set: [setpoint: 0]
          release: [setpoint: 0.1, setpoint: 0, remote: 0]
  # Any firmware has these. They are stored, never lapse, and cannot sell from the battery.
  settings:
    storage:
      may_export: false
      modbus:
        registers:
          volts: {address: 587, scale: 0.01}
          # In amperes.
          most_in: {address: 108, if_changed: true}
          most_out: {address: 109, if_changed: true}
          grid_current: {address: 128, if_changed: true}
          target_level: {address: 127, if_changed: true}
          from_grid: {address: 130, if_changed: true}
          timetable: {address: 146, if_changed: true}
        readings:
          # What the owner's two currents allow, since a command never raises either.
          max_charge:
            value: >-
              min(owner(most_in) * volts, owner(grid_current) * volts + string_1 + string_2 + string_3 + string_4)
              * <scale>
            unit: W
            if_present: true
        command:
          # 100,000 writes over ten years.
          max_per_day: 27
          needs:
            - that: (device_type == 5) | (device_type == 0x500) | (<scale_of_its_type> == 10)
              otherwise: >-
                register 0 names no three-phase hybrid inverter, so a current could be written ten times too high.
                Check `unit`, and that the preset fits the equipment
            - that: <scale> == <scale_of_its_type>
              otherwise: the preset's `scale` does not fit this inverter's battery voltage. Remove `scale`
          behaviours:
            hold:
              enter:
                - most_out: 0
                - most_in: restore
                - &no_grid_charge [timetable: restore, from_grid: restore, target_level: restore]
            no_charge:
              enter: [most_in: 0, most_out: restore, *no_grid_charge]
            idle:
              enter: [most_in: 0, most_out: 0, *no_grid_charge]
            charge:
              enter: [target_level: max_level, from_grid: 1, timetable: 0]
              # The first is only what the grid may add. Without the second, it would also take all the spare sun.
              set:
                - grid_current: min(power / (volts * <scale>), owner(grid_current))
                - most_in: min(power / (volts * <scale>), owner(most_in))
          release: [*no_grid_charge, grid_current: restore, most_in: restore, most_out: restore]
