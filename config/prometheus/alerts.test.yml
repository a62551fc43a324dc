# Each alert stays quiet for a while, and then fires. Run: promtool test rules alerts.test.yml
rule_files:
- alerts.yml
evaluation_interval: 1m
tests:
- interval: 1m
  input_series:
  - series: up{job="gridhelm",instance="gateway"}
    values: 1x9 0x20
  alert_rule_test:
  - alertname: GridhelmDown
    eval_time: 13m
    exp_alerts: []
  - alertname: GridhelmDown
    eval_time: 16m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        severity: critical
      exp_annotations:
        summary: gridhelm at gateway does not answer.

- interval: 1m
  input_series:
  - series: gridhelm_cycles_total{job="gridhelm",instance="gateway"}
    values: 0+6x9 54x20
  alert_rule_test:
  - alertname: GridhelmCycleStuck
    eval_time: 10m
    exp_alerts: []
  - alertname: GridhelmCycleStuck
    eval_time: 16m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        severity: critical
      exp_annotations:
        summary: The control cycle at gateway has stopped.

- interval: 1m
  input_series:
  - series: gridhelm_broker_connected{job="gridhelm",instance="gateway"}
    values: 1x9 0x20
  alert_rule_test:
  - alertname: GridhelmBrokerAway
    eval_time: 13m
    exp_alerts: []
  - alertname: GridhelmBrokerAway
    eval_time: 16m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        severity: critical
      exp_annotations:
        summary: gridhelm at gateway cannot reach its broker.

- interval: 1m
  input_series:
  - series: gridhelm_mode{job="gridhelm",instance="gateway",mode="released"}
    values: 0x9 1x30
  - series: gridhelm_mode{job="gridhelm",instance="gateway",mode="paused"}
    values: 1x40
  alert_rule_test:
  - alertname: GridhelmReleased
    eval_time: 20m
    exp_alerts: []
  - alertname: GridhelmReleased
    eval_time: 26m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        mode: released
        severity: critical
      exp_annotations:
        summary: Every device at gateway is under its own control.

- interval: 1m
  input_series:
  - series: gridhelm_fault{job="gridhelm",instance="gateway",kind="no_plan"}
    values: 0x9 1x80
  alert_rule_test:
  - alertname: GridhelmNoPlan
    eval_time: 60m
    exp_alerts: []
  - alertname: GridhelmNoPlan
    eval_time: 71m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        kind: no_plan
        severity: warning
      exp_annotations:
        summary: The solver at gateway has given no plan for an hour.

- interval: 1m
  input_series:
  - series: gridhelm_fault{job="gridhelm",instance="gateway",kind="not_following",device="battery"}
    values: 0x9 1x20
  - series: gridhelm_fault{job="gridhelm",instance="gateway",kind="stale",device="car"}
    values: 1x30
  alert_rule_test:
  - alertname: GridhelmEquipmentFault
    eval_time: 9m
    exp_alerts: []
  - alertname: GridhelmEquipmentFault
    eval_time: 12m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        kind: not_following
        device: battery
        severity: critical
      exp_annotations:
        summary: 'battery at gateway: not_following.'

- interval: 1m
  input_series:
  - series: gridhelm_fault{job="gridhelm",instance="gateway",kind="unbalanced",device="grid"}
    values: 0x9 1x30
  alert_rule_test:
  - alertname: GridhelmReadingsWrong
    eval_time: 20m
    exp_alerts: []
  - alertname: GridhelmReadingsWrong
    eval_time: 26m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        kind: unbalanced
        device: grid
        severity: warning
      exp_annotations:
        summary: 'Readings at gateway are unbalanced. Device: grid'

- interval: 1m
  input_series:
  - series: gridhelm_fault{job="gridhelm",instance="gateway",kind="state"}
    values: 0x9 1x30
  alert_rule_test:
  - alertname: GridhelmNeedsAttention
    eval_time: 15m
    exp_alerts: []
  - alertname: GridhelmNeedsAttention
    eval_time: 21m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        kind: state
        severity: warning
      exp_annotations:
        summary: 'gridhelm at gateway has a fault: state. See its status page.'

- interval: 1m
  input_series:
  - series: gridhelm_messages_rejected_total{job="gridhelm",instance="gateway",reason="out_of_range"}
    values: 0x19 0+6x60
  alert_rule_test:
  - alertname: GridhelmRejectingMessages
    eval_time: 40m
    exp_alerts: []
  - alertname: GridhelmRejectingMessages
    eval_time: 60m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        severity: warning
      exp_annotations:
        summary: gridhelm at gateway is ignoring more than a message a minute.

- interval: 1m
  input_series:
  - series: process_start_time_seconds{job="gridhelm",instance="gateway"}
    values: 1x9 2x9 3x9 4x9
  alert_rule_test:
  - alertname: GridhelmRestarting
    eval_time: 25m
    exp_alerts: []
  - alertname: GridhelmRestarting
    eval_time: 33m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        severity: warning
      exp_annotations:
        summary: gridhelm at gateway keeps restarting.

- interval: 1m
  input_series:
  - series: gridhelm_link_connected{job="gridhelm",instance="gateway",link="modbus"}
    values: 1x9 0x20
  - series: gridhelm_link_connected{job="gridhelm",instance="gateway",link="mqtt"}
    values: 0x30
  alert_rule_test:
  - alertname: GridhelmLinkAway
    eval_time: 13m
    exp_alerts: []
  - alertname: GridhelmLinkAway
    eval_time: 16m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        link: modbus
        severity: critical
      exp_annotations:
        summary: The modbus link at gateway cannot reach its equipment.

- interval: 1m
  input_series:
  - series: gridhelm_step_duration_seconds_bucket{job="gridhelm",instance="gateway",le="1.0"}
    values: 0+6x9 54x30
  - series: gridhelm_step_duration_seconds_bucket{job="gridhelm",instance="gateway",le="3.0"}
    values: 0+6x40
  - series: gridhelm_step_duration_seconds_bucket{job="gridhelm",instance="gateway",le="+Inf"}
    values: 0+6x40
  alert_rule_test:
  - alertname: GridhelmLoopSlow
    eval_time: 20m
    exp_alerts: []
  - alertname: GridhelmLoopSlow
    eval_time: 30m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        severity: warning
      exp_annotations:
        summary: Commands at gateway leave over a second after their readings.

- interval: 1m
  input_series:
  - series: gridhelm_command_delay_seconds{job="gridhelm",instance="gateway",device="battery",meter="grid"}
    values: 10x9 150x80
  alert_rule_test:
  - alertname: GridhelmEquipmentSlow
    eval_time: 65m
    exp_alerts: []
  - alertname: GridhelmEquipmentSlow
    eval_time: 72m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        device: battery
        meter: grid
        severity: warning
      exp_annotations:
        summary: A command to battery at gateway takes over two minutes to show on grid.

- interval: 1m
  input_series:
  - series: gridhelm_writes_left{job="gridhelm",instance="gateway",device="battery"}
    values: 2x9 1x80
  alert_rule_test:
  - alertname: GridhelmWritesSpent
    eval_time: 65m
    exp_alerts: []
  - alertname: GridhelmWritesSpent
    eval_time: 72m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        device: battery
        severity: warning
      exp_annotations:
        summary: battery at gateway has spent its budget of writes.

- interval: 1m
  input_series:
  - series: gridhelm_fault{job="gridhelm",instance="gateway",kind="silent_meter",device="grid"}
    values: 0x9 1x30
  alert_rule_test:
  - alertname: GridhelmMeterSilent
    eval_time: 14m
    exp_alerts: []
  - alertname: GridhelmMeterSilent
    eval_time: 16m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        kind: silent_meter
        device: grid
        severity: critical
      exp_annotations:
        summary: 'The meter of grid at gateway has fallen silent.'

- interval: 1m
  input_series:
  - series: gridhelm_fault{job="gridhelm",instance="gateway",kind="limit_passed",device="grid"}
    values: 0x9 1x30
  alert_rule_test:
  - alertname: GridhelmLimitPassed
    eval_time: 10m
    exp_alerts: []
  - alertname: GridhelmLimitPassed
    eval_time: 12m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        kind: limit_passed
        device: grid
        severity: critical
      exp_annotations:
        summary: 'The limit of grid at gateway is being passed.'

- interval: 1m
  input_series:
  - series: gridhelm_fault{job="gridhelm",instance="gateway",kind="unserved_load",device="house"}
    values: 0x9 1x30
  alert_rule_test:
  - alertname: GridhelmLoadUnserved
    eval_time: 10m
    exp_alerts: []
  - alertname: GridhelmLoadUnserved
    eval_time: 12m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        kind: unserved_load
        device: house
        severity: critical
      exp_annotations:
        summary: 'Load at gateway is going unserved. Device: house'

- interval: 1m
  input_series:
  - series: gridhelm_fault{job="gridhelm",instance="gateway",kind="target_at_risk",device="car"}
    values: 0x9 1x30
  alert_rule_test:
  - alertname: GridhelmTargetAtRisk
    eval_time: 14m
    exp_alerts: []
  - alertname: GridhelmTargetAtRisk
    eval_time: 16m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        kind: target_at_risk
        device: car
        severity: warning
      exp_annotations:
        summary: 'car at gateway will miss its target.'

- interval: 1m
  input_series:
  - series: gridhelm_fault{job="gridhelm",instance="gateway",kind="new_peak",device="grid"}
    values: 0x9 1x30
  alert_rule_test:
  - alertname: GridhelmNewPeak
    eval_time: 10m
    exp_alerts: []
  - alertname: GridhelmNewPeak
    eval_time: 12m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        kind: new_peak
        device: grid
        severity: info
      exp_annotations:
        summary: 'grid at gateway has set a new peak for this month.'

- interval: 1m
  input_series:
  - series: gridhelm_fault{job="gridhelm",instance="gateway",kind="frozen_reading",device="room"}
    values: 0x9 1x30
  alert_rule_test:
  - alertname: GridhelmEquipmentFault
    eval_time: 10m
    exp_alerts: []
  - alertname: GridhelmEquipmentFault
    eval_time: 12m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        kind: frozen_reading
        device: room
        severity: critical
      exp_annotations:
        summary: 'room at gateway: frozen_reading.'

- interval: 1m
  input_series:
  - series: gridhelm_fault{job="gridhelm",instance="gateway",kind="competing_batteries",device="battery"}
    values: 0x9 1x30
  alert_rule_test:
  - alertname: GridhelmEquipmentFault
    eval_time: 10m
    exp_alerts: []
  - alertname: GridhelmEquipmentFault
    eval_time: 12m
    exp_alerts:
    - exp_labels:
        job: gridhelm
        instance: gateway
        kind: competing_batteries
        device: battery
        severity: critical
      exp_annotations:
        summary: 'battery at gateway: competing_batteries.'
