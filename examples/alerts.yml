# Prometheus rules for a pilot. List this file under `rule_files`, and name the job `feederflex`.
groups:
  - name: feederflex
    rules:
      - alert: CoordinatorDown
        expr: up{job="feederflex"} == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The coordinator does not answer, so the homes control themselves"}
      - alert: CoordinatorStalled
        expr: time() - feederflex_updated_timestamp_seconds > 60 or rate(feederflex_rounds_total[1h]) == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The coordinator runs, but decides nothing"}
      - alert: CoordinatorAlarm
        expr: feederflex_alarm_since_timestamp_seconds
        for: 2m
        annotations: {summary: "The coordinator has the alarm {{ $labels.alarm }}"}
      - alert: HomeAlarm
        expr: feederflex_home_alarm_since_timestamp_seconds
        for: 15m
        annotations: {summary: "{{ $labels.household }} has the alarm {{ $labels.alarm }}"}
      - alert: HomeLost
        expr: feederflex_homes{state=~"lost|unheard"} > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} homes send no reports"}
      - alert: VoltageHigh
        expr: feederflex_home_voltage_pu > on (instance) group_left () feederflex_voltage_limit_pu{limit="max"}
        for: 10m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.household }} is over the voltage limit"}
      - alert: VoltageLow
        expr: feederflex_home_voltage_pu < on (instance) group_left () feederflex_voltage_limit_pu{limit="min"}
        for: 10m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.household }} is under the voltage limit"}
      - alert: Overload
        expr: feederflex_loading_ratio > 1
        for: 15m
        labels: {severity: critical}
        annotations: {summary: "A {{ $labels.of }} is over its rating (by estimate, if feederflex_loading_estimated_homes is above 0)"}
