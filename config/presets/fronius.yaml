format: 1
title: Fronius GEN24
link: modbus
parameters:
  meter_unit: the unit id of the Smart Meter
defaults: {unit: 1, meter_unit: 200}
shared:
  grid:
    modbus:
      unit: <meter_unit>
      registers:
        meter: {sunspec: meter.W}
      readings:
        power: {value: meter, unit: W, positive: import}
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
        # A string has no value at night.
        string_1: {sunspec: mppt.1.DCW, optional: true}
        string_2: {sunspec: mppt.2.DCW, optional: true}
      readings:
        power: {value: string_1 + string_2, unit: W}
models:
  gen24:
    storage:
      own_control: self_consumption
      modbus:
        registers:
          charging: {sunspec: mppt.3.DCW}
          discharging: {sunspec: mppt.4.DCW}
          level: {sunspec: storage.ChaState}
          state: {sunspec: inverter.St}
          rating: {sunspec: storage.WChaMax}
          # Bit 0 applies most_in, and bit 1 most_out. Both are in % of the rating, and a negative one forces.
          limits: {sunspec: storage.StorCtl_Mod, read_back: true}
          most_in: {sunspec: storage.InWRte, if_changed: true}
          most_out: {sunspec: storage.OutWRte, if_changed: true}
          timer: {sunspec: storage.InOutWRte_RvrtTms, if_changed: true}
          from_grid: {sunspec: storage.ChaGriSet, if_changed: true}
        readings:
          power: {value: charging - discharging, unit: W, positive: charge}
          level: level
          alarm: {value: state == 7, if_present: true}
        command:
          timeout: 2 min
          # Nobody says whether these registers are in flash. This leaves 30 s for a refresh that must be tried again.
          repeat: 90 s
          if_refused: Allow "Inverter control via Modbus" on the inverter's web page
          take:
            - timer: timeout
            - from_grid: 1
          power:
            enter: [limits: 3]
            refresh: [limits: 3]
            # The window is widened before it is narrowed, so that it is never inverted on the way.
            set:
              - most_in: max(most_in, min(100, 100 * power / rating))
              - most_out: max(-100, min(100, -100 * power / rating))
              - most_in: max(-100, min(100, 100 * power / rating))
          behaviours:
            hold:
              set: [most_in: 100, most_out: 0, limits: 2]
              refresh: [limits: 2]
            no_charge:
              set: [most_out: 100, most_in: 0, limits: 1]
              refresh: [limits: 1]
          release:
            - limits: 0
            - most_in: 100
            - most_out: 100
            - from_grid: restore
            - timer: restore
