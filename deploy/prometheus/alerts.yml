# Each alert is about a fleet and not a daemon, so a standby raises none. Time limits come from the
# fleet's own round length. docs/runbook.md has an entry for each alert.
groups:
  - name: fairobd
    rules:
      - alert: FairOBDAbsent
        expr: |
          (max by (fleet) (present_over_time(fairobd_ready[1d])) unless on (fleet) fairobd_ready)
          or absent_over_time(fairobd_ready[1d])
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No controller is being scraped.
          runbook: docs/runbook.md#fairobdabsent

      - alert: FairOBDNoRecentDecision
        expr: |
          (
            time() - max by (fleet) (fairobd_last_decision_timestamp_seconds)
            > 2 * max by (fleet) (fairobd_round_seconds) + 120
          )
          or (max by (fleet) (fairobd_round_seconds) unless on (fleet) fairobd_last_decision_timestamp_seconds)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No decision has been made for two rounds, or none has been made yet.
          runbook: docs/runbook.md#fairobdnorecentdecision

      - alert: FairOBDNoNewRound
        # Revisions keep the last decision fresh, even while no new round is decided.
        expr: max by (fleet) (fairobd_concerns{kind="decision"}) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: A round is overdue, none has been decided yet, or the clock was set back.
          runbook: docs/runbook.md#fairobdnonewround

      - alert: FairOBDPlanFailed
        expr: max by (fleet) (fairobd_concerns{kind="plan"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The planner's plan failed. Rounds are still decided, but without a plan.
          runbook: docs/runbook.md#fairobdplanfailed

      - alert: FairOBDCeilingsNotPlanned
        expr: max by (fleet) (fairobd_concerns{kind="ceilings"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The ceilings could not be planned. Rounds are still decided, with the last ones.
          runbook: docs/runbook.md#fairobdceilingsnotplanned

      - alert: FairOBDBrokerLost
        expr: |
          max by (fleet) (fairobd_broker_connected) == 0 and on (fleet) fairobd_standby == 0
          unless on (fleet) max by (fleet) (fairobd_leading) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The controller has lost its broker. It goes on deciding, but publishes nothing.
          runbook: docs/runbook.md#fairobdbrokerlost

      - alert: FairOBDStoreLost
        expr: max by (fleet) (fairobd_leading) == 0 and on (fleet) fairobd_standby == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The controller cannot use its store or has lost its lease, and decides nothing.
          runbook: docs/runbook.md#fairobdstorelost

      - alert: FairOBDNotReady
        expr: |
          max by (fleet) (fairobd_ready) == 0 and on (fleet) fairobd_broker_connected == 1
          unless on (fleet) max by (fleet) (fairobd_leading) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The controller is connected, but its messages do not get through.
          runbook: docs/runbook.md#fairobdnotready

      - alert: FairOBDNoLeader
        expr: min by (fleet) (fairobd_standby) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No daemon leads. All that are running are standbys.
          runbook: docs/runbook.md#fairobdnoleader

      - alert: FairOBDUnwell
        # The other kinds of concern have alerts of their own.
        expr: max by (fleet, kind) (fairobd_concerns{kind=~"configuration|feed|site"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ if eq $labels.kind "configuration" }}A reload was refused, and the old configuration stays.
            {{- else if eq $labels.kind "feed" }}No feed works for an input.
            {{- else }}A site is down, or every site is drained.{{ end }}
          runbook: docs/runbook.md#fairobdunwell

      - alert: FairOBDStaleInput
        expr: |
          max by (fleet, signal, site) (fairobd_input_degraded) == 1
          unless on (fleet, signal, site) (
            fairobd_input_age_seconds
            <= on (fleet) group_left () 3 * max by (fleet) (fairobd_round_seconds)
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: An input has been silent for three rounds, and an estimate is used in its place.
          runbook: docs/runbook.md#fairobdstaleinput

      - alert: FairOBDUnservedDemand
        # A pool leaves demand unserved by design, whenever that is cheaper.
        expr: max by (fleet) (fairobd_unserved) > 0 unless on (fleet) fairobd_region_dual
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The workload is more than the fleet may carry.
          runbook: docs/runbook.md#fairobdunserveddemand

      - alert: FairOBDOriginUnserved
        expr: max by (fleet, origin) (fairobd_origin_unserved) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The sites that may serve {{ $labels.origin }} cannot carry its workload.
          runbook: docs/runbook.md#fairobdoriginunserved

      - alert: FairOBDMeterDisagrees
        # A tenth is more than a PUE varies by the hour, and the metric is a mean over about a day.
        expr: abs(max by (fleet, site) (fairobd_meter_deviation)) > 0.1
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: A site's meter has differed from the model's power by over 10% for six hours.
          runbook: docs/runbook.md#fairobdmeterdisagrees

      - alert: FairOBDMeterInDoubt
        expr: max by (fleet, site) (fairobd_meter_in_doubt) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A site's meter reads too low to be believed, so the model is used in its place.
          runbook: docs/runbook.md#fairobdmeterindoubt

      - alert: FairOBDNotFollowed
        expr: max by (fleet) (fairobd_concerns{kind="following"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: By its load readings or its meters, the fleet does not follow the decisions.
          runbook: docs/runbook.md#fairobdnotfollowed

      - alert: FairOBDLimitMissed
        expr: max by (fleet, site) (fairobd_limit_missed_megawatts) > 0
        labels: {severity: critical}
        annotations:
          summary: The site {{ $labels.site }} has drawn {{ $value | humanize }} MW above its limit.
          runbook: docs/runbook.md#fairobdlimitmissed

      - alert: FairOBDLimitImpossible
        expr: min by (fleet, site) (fairobd_limit_possible) == 0
        labels: {severity: critical}
        annotations:
          summary: The site {{ $labels.site }} draws more than its limit even with no load.
          runbook: docs/runbook.md#fairobdlimitimpossible

      - alert: FairOBDPromiseBroken
        expr: max by (fleet, community, cause) (fairobd_promise_broken) == 1
        labels: {severity: warning}
        annotations:
          summary: The promise to {{ $labels.community }} was broken. The cause is {{ $labels.cause }}.
          runbook: docs/runbook.md#fairobdpromisebroken

      - alert: FairOBDPromiseHasNoRoom
        expr: max by (fleet) (fairobd_concerns{kind="leeway"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Taken together, the communities' debts are above their limits, so load can hardly move.
          runbook: docs/runbook.md#fairobdpromisehasnoroom

      - alert: FairOBDGridPeakLikely
        # A day has one peak at most, so the chances of its hours add up.
        expr: |
          sum by (fleet, grid) (
            max by (fleet, grid, hours_ahead) (fairobd_grid_coming_chance{hours_ahead=~"0[0-5]"})
          ) >= 0.1
        labels: {severity: warning}
        annotations:
          summary: >-
            The grid {{ $labels.grid }} may peak within six hours, with a chance of
            {{ $value | humanizePercentage }}.
          runbook: docs/runbook.md#fairobdgridpeaklikely

      - alert: FairOBDGridChanceRough
        expr: max by (fleet) (fairobd_concerns{kind="grid"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: A grid's load is late, wild or too briefly known, so the chance of a peak is rough.
          runbook: docs/runbook.md#fairobdgridchancerough

      - alert: FairOBDGateSilent
        expr: max by (fleet) (fairobd_concerns{kind="gate"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A queue's gate sends no reports, so its jobs are not known.
          runbook: docs/runbook.md#fairobdgatesilent

      - alert: FairOBDJobsOverdue
        expr: max by (fleet) (fairobd_concerns{kind="wait"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Jobs are kept back although their wait is used up.
          runbook: docs/runbook.md#fairobdjobsoverdue

      - alert: FairOBDJobsRefused
        expr: max by (fleet) (fairobd_concerns{kind="jobs"}) > 0
        labels: {severity: warning}
        annotations:
          summary: A queue has refused jobs, so its plan and its accounts lack them.
          runbook: docs/runbook.md#fairobdjobsrefused

      - alert: FairOBDQueuePlanFailed
        expr: max by (fleet) (fairobd_concerns{kind="queue_plan"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A queue's plan failed. The last plan holds while it reaches, and then all jobs run.
          runbook: docs/runbook.md#fairobdqueueplanfailed

      - alert: FairOBDRefusedMessages
        expr: sum by (fleet) (increase(fairobd_messages_total{outcome="rejected"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: The controller has refused messages.
          runbook: docs/runbook.md#fairobdrefusedmessages

      - alert: FairOBDSolverFallbacks
        expr: sum by (fleet) (increase(fairobd_solver_fallbacks_total[1h])) > 0
        labels: {severity: info}
        annotations:
          summary: The first solver failed, and a fallback was used.
          runbook: docs/runbook.md#fairobdsolverfallbacks
