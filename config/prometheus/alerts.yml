groups:
- name: gridhelm
  rules:
  - alert: GridhelmDown
    expr: up{job="gridhelm"} == 0
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: gridhelm at {{ $labels.instance }} does not answer.

  - alert: GridhelmCycleStuck
    expr: rate(gridhelm_cycles_total[2m]) == 0
    for: 3m
    labels:
      severity: critical
    annotations:
      summary: The control cycle at {{ $labels.instance }} has stopped.

  - alert: GridhelmBrokerAway
    expr: gridhelm_broker_connected == 0
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: gridhelm at {{ $labels.instance }} cannot reach its broker.

  - alert: GridhelmReleased
    expr: gridhelm_mode{mode="released"} == 1
    for: 15m
    labels:
      severity: critical
    annotations:
      summary: Every device at {{ $labels.instance }} is under its own control.

  - alert: GridhelmNoPlan
    expr: gridhelm_fault{kind="no_plan"} == 1
    for: 1h
    labels:
      severity: warning
    annotations:
      summary: The solver at {{ $labels.instance }} has given no plan for an hour.

  - alert: GridhelmEquipmentFault
    expr: gridhelm_fault{kind=~"alarm|not_following|frozen_level|frozen_reading|competing_batteries|grid_lost"} == 1
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.device }} at {{ $labels.instance }}: {{ $labels.kind }}.'

  - alert: GridhelmReadingsWrong
    expr: gridhelm_fault{kind=~"stale|unbalanced"} == 1
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: 'Readings at {{ $labels.instance }} are {{ $labels.kind }}. Device: {{ $labels.device }}'

  - alert: GridhelmNeedsAttention
    expr: gridhelm_fault{kind=~"state|clock|reload|cycle|broker|link|feed|oscillating|misdescribed|notify"} == 1
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: 'gridhelm at {{ $labels.instance }} has a fault: {{ $labels.kind }}. See its status page.'

  - alert: GridhelmRejectingMessages
    expr: sum by (job, instance) (rate(gridhelm_messages_rejected_total[15m])) > 1 / 60
    for: 30m
    labels:
      severity: warning
    annotations:
      summary: gridhelm at {{ $labels.instance }} is ignoring more than a message a minute.

  - alert: GridhelmRestarting
    expr: changes(process_start_time_seconds{job="gridhelm"}[1h]) >= 3
    for: 1m
    labels:
      severity: warning
    annotations:
      summary: gridhelm at {{ $labels.instance }} keeps restarting.

  - alert: GridhelmLinkAway
    expr: gridhelm_link_connected{link!="mqtt"} == 0
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: 'The {{ $labels.link }} link at {{ $labels.instance }} cannot reach its equipment.'

  - alert: GridhelmLoopSlow
    expr: histogram_quantile(0.9, rate(gridhelm_step_duration_seconds_bucket[5m])) > 1
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: 'Commands at {{ $labels.instance }} leave over a second after their readings.'

  - alert: GridhelmEquipmentSlow
    expr: gridhelm_command_delay_seconds > 120
    for: 1h
    labels:
      severity: warning
    annotations:
      summary: 'A command to {{ $labels.device }} at {{ $labels.instance }} takes over two minutes to show on {{ $labels.meter }}.'

  - alert: GridhelmWritesSpent
    expr: gridhelm_writes_left < 2
    for: 1h
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.device }} at {{ $labels.instance }} has spent its budget of writes.'

  - alert: GridhelmMeterSilent
    expr: gridhelm_fault{kind="silent_meter"} == 1
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: 'The meter of {{ $labels.device }} at {{ $labels.instance }} has fallen silent.'

  - alert: GridhelmLimitPassed
    expr: gridhelm_fault{kind="limit_passed"} == 1
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: 'The limit of {{ $labels.device }} at {{ $labels.instance }} is being passed.'

  - alert: GridhelmLoadUnserved
    expr: gridhelm_fault{kind="unserved_load"} == 1
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: 'Load at {{ $labels.instance }} is going unserved. Device: {{ $labels.device }}'

  - alert: GridhelmTargetAtRisk
    expr: gridhelm_fault{kind="target_at_risk"} == 1
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.device }} at {{ $labels.instance }} will miss its target.'

  - alert: GridhelmNewPeak
    expr: gridhelm_fault{kind="new_peak"} == 1
    for: 1m
    labels:
      severity: info
    annotations:
      summary: '{{ $labels.device }} at {{ $labels.instance }} has set a new peak for this month.'
