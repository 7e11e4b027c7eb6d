# promtool test rules alerts.test.yml
# Each case lists every alert that fires, so it also shows that the others stay quiet.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy leader with hourly rounds, and its standby
    interval: 1m
    input_series:
      - &ready {series: 'fairobd_ready{fleet="f", instance="a"}', values: 1x200}
      - &leading {series: 'fairobd_standby{fleet="f", instance="a"}', values: 0x200}
      - &connected {series: 'fairobd_broker_connected{fleet="f", instance="a"}', values: 1x200}
      - &hourly {series: 'fairobd_round_seconds{fleet="f", instance="a"}', values: 3600x200}
      - &decided_at_zero {series: 'fairobd_last_decision_timestamp_seconds{fleet="f", instance="a"}', values: 0x200}
      - {series: 'fairobd_unserved{fleet="f", instance="a"}', values: 0x200}
      - {series: 'fairobd_messages_total{fleet="f", outcome="accepted"}', values: 0+9x200}
      - {series: 'fairobd_messages_total{fleet="f", outcome="rejected"}', values: 4x200}
      - {series: 'fairobd_solver_fallbacks_total{fleet="f"}', values: 4x200}
      - &standby_ready {series: 'fairobd_ready{fleet="f", instance="b"}', values: 0x200}
      - &standby {series: 'fairobd_standby{fleet="f", instance="b"}', values: 1x200}
      - &has_its_store {series: 'fairobd_leading{fleet="f", instance="a"}', values: 1x200}
      - &standby_leads_not {series: 'fairobd_leading{fleet="f", instance="b"}', values: 0x200}
      - &standby_connected {series: 'fairobd_broker_connected{fleet="f", instance="b"}', values: 0x200}
    promql_expr_test:
      - expr: &firing count without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 110m
        exp_samples: []
      - expr: *firing
        eval_time: 130m
        exp_samples: [&no_decision {labels: '{alertname="FairOBDNoRecentDecision", fleet="f"}', value: 1}]

  - name: a standby by itself
    interval: 1m
    input_series: [*standby_ready, *standby, *standby_connected, *standby_leads_not]
    promql_expr_test:
      - {expr: *firing, eval_time: 1m, exp_samples: []}
      - {expr: *firing, eval_time: 5m, exp_samples: [{labels: '{alertname="FairOBDNoLeader", fleet="f"}', value: 1}]}

  - name: the last daemon cannot reach its store, or its lease has run out
    interval: 1m
    input_series:
      - *standby_ready
      - *standby_connected
      - *standby_leads_not
      - *hourly
      - {series: 'fairobd_standby{fleet="f", instance="b"}', values: 0x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing", severity="critical"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="FairOBDStoreLost"}', value: 1}
          - {labels: '{alertname="FairOBDNoRecentDecision"}', value: 1}

  - name: the clock was set back, so the last decision lies in the future, and a reload is refused
    interval: 1m
    input_series:
      - *ready
      - *hourly
      - {series: 'fairobd_last_decision_timestamp_seconds{fleet="f"}', values: 900000x30}
      - {series: 'fairobd_concerns{fleet="f", kind="decision"}', values: 1x30}
      - {series: 'fairobd_concerns{fleet="f", kind="configuration"}', values: 1x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="FairOBDNoNewRound", fleet="f"}', value: 1}
          - {labels: '{alertname="FairOBDUnwell", fleet="f", kind="configuration"}', value: 1}

  - name: plans fail and the promise has no room, while rounds go on
    interval: 1m
    input_series:
      - {series: 'fairobd_ready{fleet="f"}', values: 1x60}
      - {series: 'fairobd_concerns{fleet="f", kind="decision"}', values: 0x60}
      - {series: 'fairobd_concerns{fleet="f", kind="plan"}', values: 1x45 0x15}
      - {series: 'fairobd_concerns{fleet="f", kind="ceilings"}', values: 1x45 0x15}
      - {series: 'fairobd_concerns{fleet="f", kind="leeway"}', values: 1x45 0x15}
    promql_expr_test:
      - {expr: *firing, eval_time: 10m, exp_samples: []}
      - expr: *firing
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="FairOBDPlanFailed", fleet="f"}', value: 1}
          - {labels: '{alertname="FairOBDCeilingsNotPlanned", fleet="f"}', value: 1}
          - {labels: '{alertname="FairOBDPromiseHasNoRoom", fleet="f"}', value: 1}
      - {expr: *firing, eval_time: 50m, exp_samples: []}

  - name: rounds stop after one whose plan failed
    interval: 1m
    input_series:
      - *ready
      - {series: 'fairobd_plan_failed{fleet="f"}', values: 1x30}
      - {series: 'fairobd_concerns{fleet="f", kind="plan"}', values: 1x30}
      - {series: 'fairobd_concerns{fleet="f", kind="decision"}', values: 1x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="FairOBDNoNewRound", fleet="f"}', value: 1}
          - {labels: '{alertname="FairOBDPlanFailed", fleet="f"}', value: 1}

  - name: each kind of being unwell has its own words
    interval: 1m
    input_series:
      - {series: 'fairobd_concerns{fleet="f", kind="configuration"}', values: 1x30}
      - {series: 'fairobd_concerns{fleet="f", kind="feed"}', values: 1x30}
      - {series: 'fairobd_concerns{fleet="f", kind="site"}', values: 1x30}
    alert_rule_test:
      - alertname: FairOBDUnwell
        eval_time: 20m
        exp_alerts:
          - exp_labels: {fleet: f, kind: configuration, severity: warning}
            exp_annotations:
              summary: A reload was refused, and the old configuration stays.
              runbook: &unwell docs/runbook.md#fairobdunwell
          - exp_labels: {fleet: f, kind: feed, severity: warning}
            exp_annotations: {summary: No feed works for an input., runbook: *unwell}
          - exp_labels: {fleet: f, kind: site, severity: warning}
            exp_annotations: {summary: "A site is down, or every site is drained.", runbook: *unwell}

  - name: the lease runs out while the broker is still connected
    interval: 1m
    input_series:
      - *leading
      - *connected
      - {series: 'fairobd_ready{fleet="f", instance="a"}', values: 0x10}
      - {series: 'fairobd_leading{fleet="f", instance="a"}', values: 0x10}
    promql_expr_test:
      - {expr: *firing, eval_time: 5m, exp_samples: [{labels: '{alertname="FairOBDStoreLost", fleet="f"}', value: 1}]}

  - name: rounds of a second that stop after 20 minutes
    interval: 1m
    input_series:
      - *ready
      - {series: 'fairobd_round_seconds{fleet="f"}', values: 1x60}
      - {series: 'fairobd_last_decision_timestamp_seconds{fleet="f"}', values: 0+60x20 1200x40}
    promql_expr_test:
      - {expr: *firing, eval_time: 20m, exp_samples: []}
      - {expr: *firing, eval_time: 30m, exp_samples: [*no_decision]}

  - name: no decision ever
    interval: 1m
    input_series: [*ready, *hourly]
    promql_expr_test:
      - {expr: *firing, eval_time: 10m, exp_samples: [*no_decision]}

  - name: no controller at all
    interval: 1m
    promql_expr_test:
      - {expr: *firing, eval_time: 5m, exp_samples: [{labels: '{alertname="FairOBDAbsent"}', value: 1}]}

  - name: one fleet of two disappears
    interval: 1m
    input_series: [*ready, {series: 'fairobd_ready{fleet="g"}', values: 1x5 stale}]
    promql_expr_test:
      - {expr: *firing, eval_time: 10m, exp_samples: [{labels: '{alertname="FairOBDAbsent", fleet="g"}', value: 1}]}

  - name: the broker is lost
    interval: 1m
    input_series:
      - *leading
      - *has_its_store
      - *standby
      - *standby_leads_not
      - {series: 'fairobd_ready{fleet="f", instance="a"}', values: 0x10}
      - {series: 'fairobd_broker_connected{fleet="f", instance="a"}', values: 0x10}
    promql_expr_test:
      - {expr: *firing, eval_time: 5m, exp_samples: [{labels: '{alertname="FairOBDBrokerLost", fleet="f"}', value: 1}]}

  - name: a publish is denied
    interval: 1m
    input_series: [*leading, *has_its_store, *connected, {series: 'fairobd_ready{fleet="f", instance="a"}', values: 0x10}]
    promql_expr_test:
      - {expr: *firing, eval_time: 5m, exp_samples: [{labels: '{alertname="FairOBDNotReady", fleet="f"}', value: 1}]}

  - name: one input a round late, one long silent, and one never seen
    interval: 1m
    input_series:
      - *ready
      - *hourly
      - *decided_at_zero
      - {series: 'fairobd_input_degraded{fleet="f", signal="price", site="late"}', values: 1x20}
      - {series: 'fairobd_input_age_seconds{fleet="f", signal="price", site="late"}', values: 4000x20}
      - {series: 'fairobd_input_degraded{fleet="f", signal="workload"}', values: 1x20}
      - {series: 'fairobd_input_age_seconds{fleet="f", signal="workload"}', values: 20000x20}
      - {series: 'fairobd_input_degraded{fleet="f", signal="health", site="never"}', values: 1x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="FairOBDStaleInput", fleet="f", signal="workload"}', value: 1}
          - {labels: '{alertname="FairOBDStaleInput", fleet="f", signal="health", site="never"}', value: 1}

  - name: unserved demand, a refusal and a fallback
    interval: 1m
    input_series:
      - *ready
      - {series: 'fairobd_unserved{fleet="f"}', values: 0x3 2x20}
      - {series: 'fairobd_unserved{fleet="pool"}', values: 2x20}
      - {series: 'fairobd_region_dual{fleet="pool", region="r"}', values: -1x20}
      - {series: 'fairobd_messages_total{fleet="f", outcome="rejected"}', values: 0x3 1x20}
      - {series: 'fairobd_solver_fallbacks_total{fleet="f"}', values: 0x3 1x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="FairOBDUnservedDemand", fleet="f"}', value: 1}
          - {labels: '{alertname="FairOBDRefusedMessages", fleet="f"}', value: 1}
          - {labels: '{alertname="FairOBDSolverFallbacks", fleet="f"}', value: 1}

  - name: one meter that stays far below the model, and one that recovers
    interval: 1m
    input_series:
      - {series: 'fairobd_ready{fleet="f"}', values: 1x500}
      - {series: 'fairobd_meter_deviation{fleet="f", site="a"}', values: -0.3x500}
      - {series: 'fairobd_meter_deviation{fleet="f", site="b"}', values: 0.3x200 0.05x300}
    promql_expr_test:
      - {expr: *firing, eval_time: 5h, exp_samples: []}
      - expr: *firing
        eval_time: 7h
        exp_samples: [{labels: '{alertname="FairOBDMeterDisagrees", fleet="f", site="a"}', value: 1}]

  - name: a dead meter, and a fleet that ignores its decisions for an hour
    interval: 1m
    input_series:
      - {series: 'fairobd_ready{fleet="f"}', values: 1x90}
      - {series: 'fairobd_meter_in_doubt{fleet="f", site="a"}', values: 1x60 0x30}
      - {series: 'fairobd_meter_in_doubt{fleet="f", site="b"}', values: 0x90}
      - {series: 'fairobd_concerns{fleet="f", kind="following"}', values: 1x60 0x30}
    promql_expr_test:
      - {expr: *firing, eval_time: 10m, exp_samples: []}
      - expr: *firing
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="FairOBDMeterInDoubt", fleet="f", site="a"}', value: 1}
          - {labels: '{alertname="FairOBDNotFollowed", fleet="f"}', value: 1}
      - {expr: *firing, eval_time: 70m, exp_samples: []}

  - name: a promise that is broken, and then worked off
    interval: 1m
    input_series:
      - {series: 'fairobd_ready{fleet="f"}', values: 1x30}
      - {series: 'fairobd_promise_broken{fleet="f", community="a", cause="fleet"}', values: 1x10 stale}
      - {series: 'fairobd_promise_broken{fleet="f", community="b", cause="none"}', values: 0x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples:
          - {labels: '{alertname="FairOBDPromiseBroken", fleet="f", community="a", cause="fleet"}', value: 1}
      - {expr: *firing, eval_time: 15m, exp_samples: []}

  - name: one grid that may peak in five hours, and one whose chance is small or further off
    interval: 1m
    input_series:
      - *ready
      - {series: 'fairobd_grid_coming_chance{fleet="f", grid="pjm", hours_ahead="04"}', values: 0.06x10 0x10}
      - {series: 'fairobd_grid_coming_chance{fleet="f", grid="pjm", hours_ahead="05"}', values: 0.06x20}
      - {series: 'fairobd_grid_coming_chance{fleet="f", grid="erco", hours_ahead="00", instance="a"}', values: 0.06x20}
      - {series: 'fairobd_grid_coming_chance{fleet="f", grid="erco", hours_ahead="00", instance="b"}', values: 0.06x20}
      - {series: 'fairobd_grid_coming_chance{fleet="f", grid="erco", hours_ahead="06"}', values: 0.9x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples: [{labels: '{alertname="FairOBDGridPeakLikely", fleet="f", grid="pjm"}', value: 1}]
      - {expr: *firing, eval_time: 15m, exp_samples: []}
    alert_rule_test:
      - eval_time: 1m
        alertname: FairOBDGridPeakLikely
        exp_alerts:
          - exp_labels: {fleet: f, grid: pjm, severity: warning}
            exp_annotations:
              summary: The grid pjm may peak within six hours, with a chance of 12%.
              runbook: docs/runbook.md#fairobdgridpeaklikely

  - name: a grid whose load is missing for an hour
    interval: 1m
    input_series:
      - *ready
      - {series: 'fairobd_concerns{fleet="f", kind="grid"}', values: 1x60 0x30}
    promql_expr_test:
      - {expr: *firing, eval_time: 20m, exp_samples: []}
      - expr: *firing
        eval_time: 40m
        exp_samples: [{labels: '{alertname="FairOBDGridChanceRough", fleet="f"}', value: 1}]
      - {expr: *firing, eval_time: 70m, exp_samples: []}

  - name: a queue with one trouble after another, each after a brief one that is no alert
    interval: 1m
    input_series:
      - *ready
      - {series: 'fairobd_concerns{fleet="f", kind="gate"}', values: 1x2 0x1 1x14 0x70}
      - {series: 'fairobd_concerns{fleet="f", kind="wait"}', values: 1x2 0x16 1x9 0x60}
      - {series: 'fairobd_concerns{fleet="f", kind="jobs"}', values: 0x29 1x9 0x50}
      - {series: 'fairobd_concerns{fleet="f", kind="queue_plan"}', values: 1x9 0x29 1x29 0x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 8m, exp_samples: []}
      - expr: *firing
        eval_time: 15m
        exp_samples: [{labels: '{alertname="FairOBDGateSilent", fleet="f"}', value: 1}]
      - expr: *firing
        eval_time: 27m
        exp_samples: [{labels: '{alertname="FairOBDJobsOverdue", fleet="f"}', value: 1}]
      - expr: *firing
        eval_time: 31m
        exp_samples: [{labels: '{alertname="FairOBDJobsRefused", fleet="f"}', value: 1}]
      - expr: *firing
        eval_time: 60m
        exp_samples: [{labels: '{alertname="FairOBDQueuePlanFailed", fleet="f"}', value: 1}]
      - {expr: *firing, eval_time: 80m, exp_samples: []}

  - name: one origin that lacks sites
    interval: 1m
    input_series:
      - *ready
      - {series: 'fairobd_origin_unserved{fleet="f", origin="europe"}', values: 2x20}
      - {series: 'fairobd_origin_unserved{fleet="f", origin="japan"}', values: 0x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
        exp_samples: [{labels: '{alertname="FairOBDOriginUnserved", fleet="f", origin="europe"}', value: 1}]

  - name: a limit that one meter misses, and one that cannot be kept
    interval: 1m
    input_series:
      - *ready
      - {series: 'fairobd_limit_missed_megawatts{fleet="f", site="a"}', values: 0x4 0.5x15}
      - {series: 'fairobd_limit_missed_megawatts{fleet="f", site="b"}', values: 0x20}
      - {series: 'fairobd_limit_possible{fleet="f", site="a"}', values: 1x20}
      - {series: 'fairobd_limit_possible{fleet="f", site="c"}', values: _x9 0x10}
    promql_expr_test:
      - {expr: *firing, eval_time: 3m, exp_samples: []}
      - expr: *firing
        eval_time: 6m
        exp_samples: [{labels: '{alertname="FairOBDLimitMissed", fleet="f", site="a"}', value: 1}]
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="FairOBDLimitMissed", fleet="f", site="a"}', value: 1}
          - {labels: '{alertname="FairOBDLimitImpossible", fleet="f", site="c"}', value: 1}
