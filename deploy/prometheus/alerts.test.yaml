# For `promtool test rules`: worker a is well, and worker b has every fault.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="siftline", instance="a"}', values: 1x30}
      - {series: 'siftline_ready{instance="a"}', values: 1x30}
      - {series: 'siftline_lag_records{instance="a", step="classify"}', values: 500x30}
      - {series: 'siftline_lag_records{instance="a", step="tokenize"}', values: 0x30}
      - {series: 'siftline_lag_records{instance="a", step="count"}', values: 0x30}
      - {series: 'siftline_braked{instance="a", step="classify"}', values: 0x30}
      - {series: 'siftline_expired_records_total{instance="a", step="classify"}', values: 0x30}
      - {series: 'siftline_records_total{instance="a", step="classify", outcome="done"}', values: 0+30000x30}
      - {series: 'siftline_records_total{instance="a", step="classify", outcome="dead"}', values: 3x30}
      - {series: 'siftline_arrivals_total{instance="a", outcome="judged"}', values: 0+30000x30}
      - {series: 'siftline_answers_total{instance="a", answer="accepted"}', values: 0+50x30}
      - {series: 'siftline_neighbour_failing{instance="a", neighbour="kafka"}', values: 0x30}
      - {series: 'siftline_neighbour_questions_total{instance="a", neighbour="dns", outcome="answered"}', values: 0+100x30}
      - {series: 'siftline_neighbour_questions_total{instance="a", neighbour="dns", outcome="failed"}', values: 0+5x30}
      - {series: 'siftline_clock_error_seconds{instance="a"}', values: 1x30}
      - {series: 'siftline_model_revision{instance="a"}', values: 0+100x30}

      - {series: 'up{job="siftline", instance="b"}', values: 0x30}
      - {series: 'siftline_ready{instance="b"}', values: 0x30}
      - {series: 'siftline_lag_records{instance="b", step="index"}', values: 0x3 stale}
      - {series: 'siftline_braked{instance="b", step="count"}', values: 1x30}
      - {series: 'siftline_expired_records_total{instance="b", step="count"}', values: 7x30}
      - {series: 'siftline_unreadable_records_total{instance="b", topic="lists"}', values: 1x30}
      - {series: 'siftline_lag_records{instance="b", step="judge"}', values: 0+1000x30}
      - {series: 'siftline_records_total{instance="b", step="judge", outcome="done"}', values: 9x30}
      - {series: 'siftline_records_total{instance="b", step="judge", outcome="dead"}', values: 0+1x30}
      - {series: 'siftline_arrivals_total{instance="b", outcome="deferred"}', values: 0+5x30}
      - {series: 'siftline_verdict_seconds_bucket{instance="b", le="1.0"}', values: 0+90x30}
      - {series: 'siftline_verdict_seconds_bucket{instance="b", le="10.0"}', values: 0+100x30}
      - {series: 'siftline_verdict_seconds_bucket{instance="b", le="+Inf"}', values: 0+100x30}
      - {series: 'siftline_answers_total{instance="b", answer="deferred"}', values: 0+5x30}
      - {series: 'siftline_neighbour_failing{instance="b", neighbour="clamd"}', values: 1x30}
      - {series: 'siftline_neighbour_questions_total{instance="b", neighbour="next-hop", outcome="failed"}', values: 0+5x30}
      - {series: 'siftline_neighbour_seconds_bucket{instance="b", neighbour="pyzor", le="1.0"}', values: 0+50x30}
      - {series: 'siftline_neighbour_seconds_bucket{instance="b", neighbour="pyzor", le="10.0"}', values: 0+100x30}
      - {series: 'siftline_neighbour_seconds_bucket{instance="b", neighbour="pyzor", le="+Inf"}', values: 0+100x30}
      - {series: 'siftline_clock_error_seconds{instance="b"}', values: '-86400x30'}
      - {series: 'siftline_costly_total{instance="b", outcome="unopened"}', values: 0+5x30}
      - {series: 'siftline_outgoing_spam_total{instance="b"}', values: 0+1x30}
      - {series: 'siftline_missing_keys{instance="b"}', values: 1x30}
      - {series: 'siftline_restarts_total{instance="b", part="train"}', values: 0+1x30}
      - {series: 'siftline_model_age_seconds{instance="b"}', values: 300000+60x30}
      - {series: 'siftline_model_revision{instance="b"}', values: 100x30}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="SiftlineWorkerDown"}', value: 1}
          - {labels: '{alertname="SiftlineWorkerNotReady"}', value: 1}
          - {labels: '{alertname="SiftlineStageMissing"}', value: 1}
          - {labels: '{alertname="SiftlineMailNotJudged"}', value: 1}
          - {labels: '{alertname="SiftlineMailDeferred"}', value: 1}
          - {labels: '{alertname="SiftlineNeighbourFailing"}', value: 2}
          - {labels: '{alertname="SiftlineNeighbourSlow"}', value: 1}
          - {labels: '{alertname="SiftlineClockWrong"}', value: 1}
          - {labels: '{alertname="SiftlineCostlyMail"}', value: 1}
          - {labels: '{alertname="SiftlineVerdictsSlow"}', value: 1}
          - {labels: '{alertname="SiftlineStepBehind"}', value: 1}
          - {labels: '{alertname="SiftlineDeadLetters"}', value: 1}
          - {labels: '{alertname="SiftlineBraked"}', value: 1}
          - {labels: '{alertname="SiftlineInputExpired"}', value: 1}
          - {labels: '{alertname="SiftlineUnreadableRecords"}', value: 1}
          - {labels: '{alertname="SiftlineOutgoingSpam"}', value: 1}
          - {labels: '{alertname="SiftlineKeyMissing"}', value: 1}
          - {labels: '{alertname="SiftlineRestarting"}', value: 1}
          - {labels: '{alertname="SiftlineModelStale"}', value: 1}
          - {labels: '{alertname="SiftlineModelBehind"}', value: 1}
