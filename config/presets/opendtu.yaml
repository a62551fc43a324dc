format: 1
title: OpenDTU
parameters:
  id: the inverter's serial number
  base: OpenDTU's base topic
defaults: {base: solar}
models:
  inverter:
    renewable:
      alive: <base>/<id>/status/reachable
      availability:
        - {topic: <base>/dtu/status}
        - {topic: <base>/<id>/status/reachable, sleeps: true}
      readings:
        power: {topic: <base>/<id>/0/power, unit: W}
      command:
        topic: <base>/<id>/cmd/limit_nonpersistent_absolute
        as: limit
        unit: W
        release_topic: <base>/<id>/cmd/limit_nonpersistent_relative
        release: 100
        # Each limit goes over a slow radio link.
        min_gap: 10 s
        repeat: 5 min
  total:
    renewable:
      availability:
        - {topic: <base>/dtu/status}
        - {topic: <base>/ac/is_valid}
      readings:
        power: {topic: <base>/ac/power, unit: W}
