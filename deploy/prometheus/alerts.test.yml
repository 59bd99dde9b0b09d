# promtool test rules deploy/prometheus/alerts.test.yml
# Each case lists every alert that fires, so a healthy farm beside the faulty ones must stay quiet.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: the daemon and its broker
    interval: 1m
    input_series:
      - {series: 'up{job="windcast", instance="a:9464"}', values: 0x30}
      - {series: 'up{job="windcast", instance="b:9464"}', values: 1x30}
      - {series: 'up{job="other"}', values: 0x30}
      - {series: 'windcast_broker_connected{farm="lost"}', values: 0x30}
      - {series: 'windcast_step_seconds{farm="lost"}', values: 60x30}
      - {series: 'windcast_data_age_seconds{farm="lost", site="A"}', values: 0+60x30}
      - {series: 'windcast_allowed_silence_seconds{farm="lost", site="A"}', values: 180x30}
      - {series: 'windcast_broker_connected{farm="blip"}', values: 1x27 0x2}
    alert_rule_test:
      - alertname: WindcastDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: windcast, instance: "a:9464", severity: critical}
            exp_annotations:
              summary: windcast at a:9464 does not answer
              action: Read the end of its log, then start it. The broker holds the telemetry meanwhile.
    promql_expr_test:
      - expr: &firing group without (alertstate, severity, job) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="WindcastDown", instance="a:9464"}', value: 1}
          - {labels: '{alertname="WindcastBrokerLost", farm="lost"}', value: 1}

  - name: silence is told from a stuck clock, and one site from all
    interval: 1m
    input_series:
      - {series: 'windcast_step_seconds{farm="silent"}', values: 600x180}
      - {series: 'windcast_broker_connected{farm="silent"}', values: 1x180}
      - {series: 'windcast_data_age_seconds{farm="silent", site="A"}', values: 0+60x180}
      - {series: 'windcast_allowed_silence_seconds{farm="silent", site="A"}', values: 1800x180}
      - {series: 'windcast_forecast_age_seconds{farm="silent"}', values: 0+60x180}
      - {series: 'windcast_step_seconds{farm="stuck"}', values: 600x180}
      - {series: 'windcast_broker_connected{farm="stuck"}', values: 1x180}
      - {series: 'windcast_data_age_seconds{farm="stuck", site="A"}', values: 5x180}
      - {series: 'windcast_allowed_silence_seconds{farm="stuck", site="A"}', values: 1800x180}
      - {series: 'windcast_data_age_seconds{farm="stuck", site="B"}', values: 0+60x180}
      - {series: 'windcast_allowed_silence_seconds{farm="stuck", site="B"}', values: 1800x180}
      - {series: 'windcast_forecast_age_seconds{farm="stuck"}', values: 0+60x180}
      - {series: 'windcast_step_seconds{farm="hourly"}', values: 3600x180}
      - {series: 'windcast_broker_connected{farm="hourly"}', values: 1x180}
      - {series: 'windcast_data_age_seconds{farm="hourly", site="A"}', values: 3500x180}
      - {series: 'windcast_allowed_silence_seconds{farm="hourly", site="A"}', values: 10800x180}
      - {series: 'windcast_forecast_age_seconds{farm="hourly"}', values: 3500x180}
    promql_expr_test:
      - expr: *firing
        eval_time: 3h
        exp_samples:
          - {labels: '{alertname="WindcastNoTelemetry", farm="silent"}', value: 1}
          - {labels: '{alertname="WindcastNoForecast", farm="stuck"}', value: 1}
          - {labels: '{alertname="WindcastSiteSilent", farm="stuck", site="B"}', value: 1}

  - name: batch uploads and a calm raise nothing critical, and one alert covers the problems
    interval: 1m
    input_series:
      - {series: 'windcast_step_seconds{farm="batches"}', values: 600x119}
      - {series: 'windcast_broker_connected{farm="batches"}', values: 1x119}
      - {series: 'windcast_data_age_seconds{farm="batches", site="A"}', values: 0+60x59 0+60x59}
      - {series: 'windcast_allowed_silence_seconds{farm="batches", site="A"}', values: 7800x119}
      - {series: 'windcast_problem{farm="batches", kind="late"}', values: 1x119}
      - {series: 'windcast_step_seconds{farm="calm"}', values: 600x119}
      - {series: 'windcast_broker_connected{farm="calm"}', values: 1x119}
      - {series: 'windcast_data_age_seconds{farm="calm", site="A"}', values: 0+60x119}
      - {series: 'windcast_allowed_silence_seconds{farm="calm", site="A"}', values: 86400x119}
    promql_expr_test:
      - expr: *firing
        eval_time: 115m
        exp_samples:
          - {labels: '{alertname="WindcastProblem", farm="batches", kind="late"}', value: 1}

  - name: disk, state and model failures
    interval: 1m
    input_series:
      - {series: 'windcast_storage_ok{farm="bad"}', values: 0x90}
      - {series: 'windcast_disk_free_bytes{farm="bad"}', values: 900000000x90}
      - {series: 'windcast_start_time_seconds{farm="bad"}', values: 0x90}
      - {series: 'windcast_recoveries_total{farm="bad", kind="relearned"}', values: 1x90}
      - {series: 'windcast_recoveries_total{farm="bad", kind="rewound"}', values: 0x70 1x20}
      - {series: 'windcast_model_resets_total{farm="bad", part="lasso"}', values: 0x10 1x80}
      - {series: 'windcast_storage_ok{farm="good"}', values: 1x90}
      - {series: 'windcast_disk_free_bytes{farm="good"}', values: 2000000000x90}
      - {series: 'windcast_model_resets_total{farm="good", part="lasso"}', values: 3x90}
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - &storage {labels: '{alertname="WindcastStorageFailing", farm="bad"}', value: 1}
          - &disk {labels: '{alertname="WindcastDiskLow", farm="bad"}', value: 1}
          - {labels: '{alertname="WindcastStateRecovered", farm="bad", kind="relearned"}', value: 1}
          - {labels: '{alertname="WindcastModelReset", farm="bad", part="lasso"}', value: 1}
      - expr: *firing
        eval_time: 90m
        exp_samples:
          - *storage
          - *disk
          - {labels: '{alertname="WindcastStateRecovered", farm="bad", kind="rewound"}', value: 1}

  - name: rejected and late messages
    interval: 1m
    input_series:
      - {series: 'windcast_messages_received_total{farm="bad"}', values: 0+1000x180}
      - {series: 'windcast_messages_rejected_total{farm="bad", reason="malformed"}', values: 0+20x180}
      - {series: 'windcast_messages_rejected_total{farm="bad", reason="bad_value"}', values: 0+5x180}
      - {series: 'windcast_readings_total{farm="bad", outcome="accepted"}', values: 0+70x180}
      - {series: 'windcast_readings_total{farm="bad", outcome="late"}', values: 0+30x180}
      - {series: 'windcast_readings_total{farm="good", outcome="accepted"}', values: 0+90x180}
      - {series: 'windcast_readings_total{farm="good", outcome="late"}', values: 0+10x180}
    promql_expr_test:
      - expr: *firing
        eval_time: 3h
        exp_samples:
          - {labels: '{alertname="WindcastRejections", farm="bad", reason="malformed"}', value: 1}
          - {labels: '{alertname="WindcastLateReadings", farm="bad"}', value: 1}

  - name: skill needs enough forecasts, and more than one bad site
    interval: 5m
    input_series:
      - {series: 'windcast_skill_ratio{farm="bad", site="A", horizon="1"}', values: -0.05+0x300}
      - {series: 'windcast_scored_forecasts_total{farm="bad", site="A", horizon="1"}', values: 300x300}
      - {series: 'windcast_skill_ratio{farm="young", site="A", horizon="1"}', values: -0.05+0x300}
      - {series: 'windcast_scored_forecasts_total{farm="young", site="A", horizon="1"}', values: 0+1x300}
      - {series: 'windcast_skill_ratio{farm="good", site="A", horizon="1"}', values: -5+0x300}
      - {series: 'windcast_skill_ratio{farm="good", site="B", horizon="1"}', values: 0.05x300}
      - {series: 'windcast_skill_ratio{farm="good", site="C", horizon="1"}', values: 0.05x300}
      - {series: 'windcast_scored_forecasts_total{farm="good", site="A", horizon="1"}', values: 300x300}
      - {series: 'windcast_scored_forecasts_total{farm="good", site="B", horizon="1"}', values: 300x300}
      - {series: 'windcast_scored_forecasts_total{farm="good", site="C", horizon="1"}', values: 300x300}
    promql_expr_test:
      - {expr: *firing, eval_time: 23h, exp_samples: []}
      - expr: *firing
        eval_time: 25h
        exp_samples:
          - {labels: '{alertname="WindcastSkillBelowPersistence", farm="bad", horizon="1"}', value: 1}

  - name: intervals too narrow, too wide, and merely becalmed
    interval: 5m
    input_series:
      - {series: 'windcast_interval_nominal_ratio{farm="f", interval="50"}', values: 0.5x300}
      - {series: 'windcast_interval_nominal_ratio{farm="f", interval="80"}', values: 0.8x300}
      - {series: 'windcast_interval_nominal_ratio{farm="f", interval="90"}', values: 0.9x300}
      - {series: 'windcast_scored_forecasts_total{farm="f", site="A", signal="power"}', values: 300x300}
      - {series: 'windcast_interval_coverage_ratio{farm="f", site="A", signal="power", interval="50"}', values: 0.7x300}
      - {series: 'windcast_interval_tie_ratio{farm="f", site="A", signal="power", interval="50"}', values: 0x300}
      - {series: 'windcast_interval_coverage_ratio{farm="f", site="A", signal="power", interval="80"}', values: 0.95x300}
      - {series: 'windcast_interval_tie_ratio{farm="f", site="A", signal="power", interval="80"}', values: 0.4x300}
      - {series: 'windcast_interval_coverage_ratio{farm="f", site="A", signal="power", interval="90"}', values: 0.7x300}
      - {series: 'windcast_interval_tie_ratio{farm="f", site="A", signal="power", interval="90"}', values: 0x300}
    promql_expr_test:
      - expr: *firing
        eval_time: 25h
        exp_samples:
          - {labels: '{alertname="WindcastCoverageDrifting", farm="f", signal="power", interval="50"}', value: 1}
          - {labels: '{alertname="WindcastCoverageDrifting", farm="f", signal="power", interval="90"}', value: 1}

  - name: a long relearning, a late schedule, a site left out, and a provider that does better
    interval: 5m
    input_series:
      - {series: 'windcast_ready{farm="bad"}', values: 0x300}
      - {series: 'windcast_broker_connected{farm="bad"}', values: 1x300}
      - {series: 'windcast_storage_ok{farm="bad"}', values: 1x300}
      - {series: 'windcast_ready{farm="good"}', values: 1x295 0x5}
      - {series: 'windcast_broker_connected{farm="good"}', values: 1x300}
      - {series: 'windcast_storage_ok{farm="good"}', values: 1x300}
      - {series: 'windcast_schedule_late{farm="bad", schedule="day_ahead", site="total"}', values: 1x300}
      - {series: 'windcast_schedule_late{farm="good", schedule="day_ahead", site="total"}', values: 0x300}
      - {series: 'windcast_site_out{farm="bad", site="A"}', values: 1x300}
      - {series: 'windcast_site_out{farm="bad", site="B"}', values: 0x300}
      - {series: 'windcast_provider_skill_ratio{farm="bad", site="A", horizon="1"}', values: -0.1+0x300}
      - {series: 'windcast_scored_forecasts_total{farm="bad", site="A", horizon="1"}', values: 300x300}
      - {series: 'windcast_provider_skill_ratio{farm="good", site="A", horizon="1"}', values: -0.01+0x300}
      - {series: 'windcast_scored_forecasts_total{farm="good", site="A", horizon="1"}', values: 300x300}
    promql_expr_test:
      - expr: *firing
        eval_time: 25h
        exp_samples:
          - {labels: '{alertname="WindcastNotReady", farm="bad"}', value: 1}
          - {labels: '{alertname="WindcastScheduleLate", farm="bad", schedule="day_ahead", site="total"}', value: 1}
          - {labels: '{alertname="WindcastSiteOut", farm="bad", site="A"}', value: 1}
          - {labels: '{alertname="WindcastSkillBelowProvider", farm="bad", horizon="1"}', value: 1}

  - name: a ramp must be likely, large and near
    interval: 1m
    input_series:
      - {series: 'windcast_capacity{farm="falls", site="total", signal="power", unit="kW"}', values: 1000x5}
      - {series: 'windcast_actual{farm="falls", site="total", signal="power"}', values: 800x5}
      - {series: 'windcast_lead_seconds{farm="falls", horizon="6"}', values: 3600x5}
      - {series: 'windcast_forecast{farm="falls", site="total", signal="power", horizon="6"}', values: 400x5}
      - {series: 'windcast_ramp_probability{farm="falls", site="total", signal="power", horizon="6", direction="down"}', values: 0.8x5}
      - {series: 'windcast_ramp_probability{farm="falls", site="total", signal="power", horizon="6", direction="up"}', values: 0.05x5}
      - {series: 'windcast_capacity{farm="small", site="total", signal="power", unit="kW"}', values: 1000x5}
      - {series: 'windcast_actual{farm="small", site="total", signal="power"}', values: 800x5}
      - {series: 'windcast_lead_seconds{farm="small", horizon="6"}', values: 3600x5}
      - {series: 'windcast_forecast{farm="small", site="total", signal="power", horizon="6"}', values: 600x5}
      - {series: 'windcast_ramp_probability{farm="small", site="total", signal="power", horizon="6", direction="down"}', values: 0.8x5}
      - {series: 'windcast_capacity{farm="unlikely", site="total", signal="power", unit="kW"}', values: 1000x5}
      - {series: 'windcast_actual{farm="unlikely", site="total", signal="power"}', values: 800x5}
      - {series: 'windcast_lead_seconds{farm="unlikely", horizon="6"}', values: 3600x5}
      - {series: 'windcast_forecast{farm="unlikely", site="total", signal="power", horizon="6"}', values: 400x5}
      - {series: 'windcast_ramp_probability{farm="unlikely", site="total", signal="power", horizon="6", direction="down"}', values: 0.45x5}
      - {series: 'windcast_capacity{farm="tomorrow", site="total", signal="power", unit="kW"}', values: 1000x5}
      - {series: 'windcast_actual{farm="tomorrow", site="total", signal="power"}', values: 800x5}
      - {series: 'windcast_lead_seconds{farm="tomorrow", horizon="6"}', values: 86400x5}
      - {series: 'windcast_forecast{farm="tomorrow", site="total", signal="power", horizon="6"}', values: 400x5}
      - {series: 'windcast_ramp_probability{farm="tomorrow", site="total", signal="power", horizon="6", direction="down"}', values: 0.8x5}
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="WindcastLargeRamp", farm="falls", direction="down"}', value: 1}

  - name: storms, stops, the bid and the model have alerts of their own, and no second one
    interval: 1m
    input_series:
      - {series: 'windcast_problem{farm="f", kind="storm", site="A"}', values: 1x20}
      - {series: 'windcast_problem{farm="f", kind="storm", site="B"}', values: 1x20}
      - {series: 'windcast_problem{farm="f", kind="stopped", site="C"}', values: 1x20}
      - {series: 'windcast_problem{farm="f", kind="icing", site="D"}', values: 1x20}
      - {series: 'windcast_problem{farm="f", kind="model"}', values: 1x20}
      - {series: 'windcast_problem{farm="f", kind="schedule"}', values: 1x20}
      - {series: 'windcast_schedule_fault{farm="f", schedule="bid", site="total", fault="missing"}', values: 0x20}
      - {series: 'windcast_schedule_fault{farm="f", schedule="bid", site="total", fault="unconfirmed"}', values: 1x20}
      - {series: 'windcast_schedule_fault{farm="f", schedule="bid", site="total", fault="plan"}', values: 1x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="WindcastStorm", farm="f"}', value: 1}
          - {labels: '{alertname="WindcastSiteStopped", farm="f", site="C"}', value: 1}
          - {labels: '{alertname="WindcastProblem", farm="f", kind="icing", site="D"}', value: 1}
          - {labels: '{alertname="WindcastModelFailing", farm="f"}', value: 1}
          - {labels: '{alertname="WindcastBidAtRisk", farm="f", schedule="bid", site="total", fault="unconfirmed"}', value: 1}
          - {labels: '{alertname="WindcastBidLacksPlan", farm="f", schedule="bid", site="total", fault="plan"}', value: 1}
