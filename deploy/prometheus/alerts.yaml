# Scrape the workers under the job name "siftline". docs/operations.md says what to do about each alert.
groups:
  - name: siftline
    rules:
      - alert: SiftlineWorkerDown
        expr: up{job="siftline"} == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} does not answer"}
      - alert: SiftlineWorkerNotReady
        expr: siftline_ready == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} is not ready: its /readyz says why"}
      - alert: SiftlineStageMissing
        # A farm needs the first four. Any other is missed for a month after it was last seen.
        expr: >-
          absent(siftline_lag_records{step="tokenize"}) or absent(siftline_lag_records{step="classify"})
          or absent(siftline_lag_records{step="judge"}) or absent(siftline_lag_records{step="count"})
          or (count by (step) (last_over_time(siftline_lag_records[30d])) unless count by (step) (siftline_lag_records))
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "No worker runs {{ $labels.step }}"}
      - alert: SiftlineMailNotJudged
        expr: sum by (outcome) (rate(siftline_arrivals_total{outcome!="judged"}[2m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Mail is being {{ $labels.outcome }}"}
      - alert: SiftlineMailDeferred
        expr: sum(rate(siftline_answers_total{answer="deferred"}[2m])) > 0.05 * sum(rate(siftline_answers_total[2m]))
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Over one message in twenty is deferred: siftline status says what is failing"}
      - alert: SiftlineNeighbourFailing
        expr: >-
          max by (neighbour) (siftline_neighbour_failing) > 0
          or sum by (neighbour) (rate(siftline_neighbour_questions_total{outcome!="answered"}[2m]))
          > 0.25 * sum by (neighbour) (rate(siftline_neighbour_questions_total[2m]))
        for: 3m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.neighbour }} is failing: siftline status says which server, and why"}
      - alert: SiftlineNeighbourSlow
        expr: histogram_quantile(0.9, sum by (neighbour, le) (rate(siftline_neighbour_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.neighbour }} takes over a second for one question in ten"}
      - alert: SiftlineClockWrong
        expr: abs(siftline_clock_error_seconds) > 60
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The clock of {{ $labels.instance }} is over a minute from the brokers'"}
      - alert: SiftlineCostlyMail
        expr: sum(increase(siftline_costly_total{outcome="unopened"}[15m])) > 10
        labels: {severity: warning}
        annotations: {summary: "Mail is being held because it costs too much to open"}
      - alert: SiftlineVerdictsSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(siftline_verdict_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "One message in a hundred waits over a second for its verdict"}
      - alert: SiftlineStepBehind
        expr: max by (step) (siftline_lag_records) > 100 + 60 * sum by (step) (rate(siftline_records_total{outcome="done"}[5m]))
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.step }} is over a minute behind"}
      - alert: SiftlineDeadLetters
        expr: sum by (step) (increase(siftline_records_total{outcome="dead"}[15m])) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.step }} has written dead letters"}
      - alert: SiftlineBraked
        expr: max by (step) (siftline_braked) == 1
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.step }} has stopped after too many dead letters, until siftline brake release"}
      # These two can rise before a worker's first scrape, which increase() would miss.
      - alert: SiftlineInputExpired
        expr: sum by (step) (siftline_expired_records_total > 0 unless siftline_expired_records_total == siftline_expired_records_total offset 1h)
        labels: {severity: critical}
        annotations: {summary: "Kafka has deleted records before {{ $labels.step }} read them"}
      - alert: SiftlineUnreadableRecords
        expr: max by (topic) (siftline_unreadable_records_total unless siftline_unreadable_records_total == siftline_unreadable_records_total offset 1h)
        labels: {severity: warning}
        annotations: {summary: "Something has written records to {{ $labels.topic }} that cannot be read"}
      - alert: SiftlineUndeliverable
        expr: increase(siftline_undeliverable_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "The next hop has refused mail, which is held"}
      - alert: SiftlineKeyMissing
        expr: siftline_missing_keys > 0
        labels: {severity: critical}
        annotations: {summary: "A domain's mail is not signed, since its key cannot be read: siftline config check says which"}
      - alert: SiftlineDnsListRefuses
        expr: sum(increase(siftline_checks_total{outcome="query-refused"}[15m])) > 0
        labels: {severity: warning}
        annotations: {summary: "A DNS list refuses our queries: siftline status says which"}
      - alert: SiftlineOutgoingSpam
        expr: sum(increase(siftline_outgoing_spam_total[15m])) > 2
        labels: {severity: critical}
        annotations: {summary: "An account that has signed in is sending spam: siftline status says which"}
      - alert: SiftlineRestarting
        expr: increase(siftline_restarts_total[15m]) > 5
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.part }} keeps starting again on {{ $labels.instance }}"}
      - alert: SiftlineModelStale
        expr: min(siftline_model_age_seconds) > 3 * 86400
        labels: {severity: warning}
        annotations: {summary: "The model has learnt nothing for three days"}
      - alert: SiftlineModelBehind
        expr: siftline_model_revision < scalar(max(siftline_model_revision offset 5m))
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} has an older model than the others"}
