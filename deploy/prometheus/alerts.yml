groups:
  - name: windcast-service
    rules:
      - alert: WindcastDown
        expr: up{job="windcast"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "windcast at {{ $labels.instance }} does not answer"
          action: Read the end of its log, then start it. The broker holds the telemetry meanwhile.

      - alert: WindcastBrokerLost
        expr: windcast_broker_connected == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.farm }} has lost its broker"
          action: Read the cause at /readyz. Check the broker, the network and the password. The daemon reconnects by itself.

      # The daemon allows a longer silence to a batch uploader, and to a feed that sends only changes.
      - alert: WindcastNoTelemetry
        expr: |
          min without (site) (windcast_data_age_seconds - windcast_allowed_silence_seconds) > 0
          and windcast_broker_connected == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.farm }} gets no telemetry"
          action: Check the gateway, its topics and the broker's ACL. Look for rejected messages on the page.

      - alert: WindcastNoForecast
        expr: |
          windcast_forecast_age_seconds > 3 * windcast_step_seconds
          and min without (site) (windcast_data_age_seconds) <= 3 * windcast_step_seconds
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.farm }} gets telemetry but makes no forecast"
          action: Compare the telemetry's stamps with the daemon's clock, then read the log.

      - alert: WindcastStorageFailing
        expr: windcast_storage_ok == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.farm }} cannot write its state"
          action: Free space or repair the disk. The broker holds the telemetry meanwhile.

      - alert: WindcastModelFailing
        expr: max without (site, kind) (windcast_problem{kind="model"}) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.farm }}'s model keeps failing"
          action: Read the cause on the page and in the log.

      - alert: WindcastBidAtRisk
        expr: windcast_schedule_fault{fault!="plan"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.farm }}'s {{ $labels.schedule }} for {{ $labels.site }} has a fault: {{ $labels.fault }}"
          action: The page says what is wrong. Tell those who bid, and take the bid from the page if the broker lacks it.

      - alert: WindcastBidLacksPlan
        expr: windcast_schedule_fault{fault="plan"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.farm }}'s frozen {{ $labels.schedule }} for {{ $labels.site }} does not reflect a plan"
          action: The page names the plan. Trade the difference within the day.

      - alert: WindcastDiskLow
        expr: windcast_disk_free_bytes < 1e9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.farm }} has less than 1 GB of disk left"
          action: Free space, or shorten the keep_ settings under [state].

      - alert: WindcastNotReady
        expr: windcast_ready == 0 and windcast_broker_connected == 1 and windcast_storage_ok == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.farm }} has not been ready for an hour"
          action: Read the cause at /readyz. While the model is relearned, a stand-in makes the forecasts.

      - alert: WindcastScheduleLate
        expr: windcast_schedule_late == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.farm }} issued {{ $labels.schedule }} for {{ $labels.site }} after its gate"
          action: Tell those who bid on it. The log shows why the daemon was away at the gate.

      - alert: WindcastStateRecovered
        expr: |
          increase(windcast_recoveries_total[1h]) > 0
          or windcast_recoveries_total > 0 and ignoring (kind) time() - windcast_start_time_seconds < 3600
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.farm }} has recovered from a fault: {{ $labels.kind }}"
          action: Relearning is normal after an upgrade or a change of sites or model. Otherwise read the log, and check the disk and the clock.

  - name: windcast-data
    rules:
      - alert: WindcastProblem
        expr: windcast_problem{kind!~"schedule|model|storm|stopped"} == 1 # Those have alerts of their own.
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.farm }} has a problem of the kind {{ $labels.kind }}{{ with $labels.site }} at {{ . }}{{ end }}"
          action: The page and the problems topic say what is wrong, and how to mend it.

      - alert: WindcastSiteSilent
        expr: |
          windcast_data_age_seconds > ignoring (site) group_left 12 * windcast_step_seconds
          and windcast_data_age_seconds > windcast_allowed_silence_seconds
          and ignoring (site) min without (site) (windcast_data_age_seconds) <= 3 * windcast_step_seconds
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} at {{ $labels.farm }} is silent"
          action: Check the site and its link. Its forecasts rest on its neighbours meanwhile.

      - alert: WindcastSiteOut
        expr: windcast_site_out == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.farm }}'s total leaves out {{ $labels.site }}"
          action: If the site is producing, the total is too low until its link is mended. If it is gone, remove it from the config.

      - alert: WindcastRejections
        expr: |
          rate(windcast_messages_rejected_total[2h])
          > ignoring (reason) group_left 0.01 * rate(windcast_messages_received_total[2h])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.farm }} rejects over 1% of its messages: {{ $labels.reason }}"
          action: The page shows the latest ones, with topic and cause. Fix the sender or the config.

      - alert: WindcastLateReadings
        expr: |
          sum without (outcome) (rate(windcast_readings_total{outcome="late"}[2h]))
          > 0.2 * sum without (outcome) (rate(windcast_readings_total[2h]))
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.farm }} gets over 20% of its readings after their step was learned"
          action: Check the gateway's clock, and stamp and timezone under [farm]. If the link is slow, raise patience.

  - name: windcast-plant
    rules:
      - alert: WindcastStorm
        expr: max without (site, kind) (windcast_problem{kind="storm"}) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.farm }} is in a storm that stops turbines, or one is coming"
          action: The page says when, and how likely a stop is. Tell those who trade or balance the farm.

      # The daemon has already waited out a brief trip.
      - alert: WindcastSiteStopped
        expr: max without (kind) (windcast_problem{kind="stopped"}) == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ with $labels.site }}{{ . }} at {{ end }}{{ $labels.farm }} stands still although there is wind"
          action: Check the turbine. If you know when it will run again, send a plan.

      # Likely: more probable than not. Large: the mean forecast moves by 30% of capacity, within four hours.
      - alert: WindcastLargeRamp
        expr: |
          max without (horizon, site, signal) (
            windcast_ramp_probability{site="total", signal="power"} > 0.5
            and ignoring (direction) (
              abs(windcast_forecast - ignoring (horizon) group_left windcast_actual)
              > ignoring (horizon, unit) group_left 0.3 * windcast_capacity
            )
            and on (farm, horizon) windcast_lead_seconds <= 4 * 3600
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.farm }}'s power is likely to ramp {{ $labels.direction }} by 30% of capacity within 4 hours"
          action: Look at the page's chart for the time, and tell those who trade or balance the farm.

  # Medians over the sites, since one becalmed or stopped turbine says little about the model.
  - name: windcast-model
    rules:
      - alert: WindcastSkillBelowPersistence
        expr: quantile without (site) (0.5, windcast_skill_ratio and windcast_scored_forecasts_total >= 288) < 0
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.farm }} forecasts {{ $labels.signal }} worse than persistence at horizon {{ $labels.horizon }}"
          action: Look for unreported curtailment, a changed unit or capacity, or a bad weather feed. Backtest the stored data.

      - alert: WindcastSkillBelowProvider
        expr: quantile without (site) (0.5, windcast_provider_skill_ratio and windcast_scored_forecasts_total >= 288) < -0.05
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.farm }} forecasts {{ $labels.signal }} worse than its provider at horizon {{ $labels.horizon }}"
          action: Compare the two on the page. Look for wrong telemetry, and forget it.

      # Outcomes exactly on a bound, as in a calm, may count either way.
      - alert: WindcastCoverageDrifting
        expr: |
          quantile without (site, horizon) (0.5,
            windcast_interval_coverage_ratio and ignoring (interval) windcast_scored_forecasts_total >= 288
          ) < ignoring (signal) group_left windcast_interval_nominal_ratio - 0.1
          or
          quantile without (site, horizon) (0.5,
            windcast_interval_coverage_ratio - windcast_interval_tie_ratio
            and ignoring (interval) windcast_scored_forecasts_total >= 288
          ) > ignoring (signal) group_left windcast_interval_nominal_ratio + 0.1
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.farm }}'s {{ $labels.interval }}% intervals for {{ $labels.signal }} are over 10 points off"
          action: Tell those who rely on the intervals. They recalibrate by themselves; if this lasts, look for flagged sensors.

      - alert: WindcastModelReset
        expr: increase(windcast_model_resets_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.farm }} started its {{ $labels.part }} afresh"
          action: Forecasts go on meanwhile. If it repeats, export the stored data and report it with the log.
