# Alerts for cwproxy; see docs/metrics.md. Fit the thresholds to your traffic.
#
# A series appears with its first event, which increase() cannot see. Where one event is enough,
# "unless ... offset" finds the series that are new on a node that was already being scraped.
groups:
  - name: cwproxy-exchanges
    rules:
      - alert: CwproxyHighErrorRate
        expr: |
          sum by (job, instance, app) (rate(proxy_errors[5m]))
          / sum by (job, instance, app) (rate(proxy_responses_total[5m])) > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Over 5% of the exchanges of {{ $labels.app }} fail"
      - alert: CwproxyRetryBudgetExceeded
        expr: |
          sum by (job, instance, app) (rate(proxy_retry_budget_exceeded[5m])) > 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.app }} wants more retries than its budget allows"
      - alert: CwproxyRetriesExhausted
        expr: |
          sum by (job, instance, app) (rate(proxy_retry_exhausted[5m])) > 5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Requests to {{ $labels.app }} fail in every attempt"
      - alert: CwproxyFrequentHedges
        expr: |
          sum by (job, instance, app) (rate(proxy_hedge_fired_total[5m]))
          / sum by (job, instance, app) (rate(proxy_responses_total[5m])) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.app }} sends more than one hedge for ten requests"
      - alert: CwproxyReloadFailed
        expr: |
          increase(proxy_reload_total{success="false"}[5m]) > 0
          or (proxy_reload_total{success="false"}
            unless proxy_reload_total{success="false"} offset 5m)
          and on (job, instance) up offset 5m == 1
        labels: { severity: warning }
        annotations:
          summary: "A reload failed, and the earlier config is still in use"
  - name: cwproxy-backends
    rules:
      - alert: CwproxyNoHealthyBackends
        expr: |
          increase(loadbalancer_select_failures{reason="no_healthy_backends"}[5m]) > 0
          or (loadbalancer_select_failures{reason="no_healthy_backends"}
            unless loadbalancer_select_failures{reason="no_healthy_backends"} offset 5m)
          and on (job, instance) up offset 5m == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.pool_id }} had no backend for a request"
      - alert: CwproxyCircuitOpened
        expr: |
          increase(loadbalancer_circuit_state_changes{to_state="open"}[5m]) > 0
          or (loadbalancer_circuit_state_changes{to_state="open"}
            unless loadbalancer_circuit_state_changes{to_state="open"} offset 5m)
          and on (job, instance) up offset 5m == 1
        labels: { severity: warning }
        annotations:
          summary: "The circuit of {{ $labels.backend_id }} in {{ $labels.pool_id }} opened"
      - alert: CwproxyCircuitRejections
        expr: |
          increase(proxy_circuit_breaker_rejections[5m]) > 0
          or (proxy_circuit_breaker_rejections
            unless proxy_circuit_breaker_rejections offset 5m)
          and on (job, instance) up offset 5m == 1
        labels: { severity: warning }
        annotations:
          summary: "Open circuits refuse requests to {{ $labels.app }}"
      - alert: CwproxyFrequentEjections
        expr: |
          sum by (job, instance, pool_id) (increase(loadbalancer_outlier_ejections[5m])) > 5
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.pool_id }} ejected backends more than five times in five minutes"
      - alert: CwproxyDiscoveryFailing
        expr: |
          increase(loadbalancer_dns_discovery_failures[5m]) > 0
          or (loadbalancer_dns_discovery_failures
            unless loadbalancer_dns_discovery_failures offset 5m)
          and on (job, instance) up offset 5m == 1
        labels: { severity: warning }
        annotations:
          summary: "Looking up {{ $labels.hostname }} for {{ $labels.pool_id }} fails"
      - alert: CwproxyFastCGIFailing
        expr: |
          sum by (job, instance, mapping) (rate(proxy_fastcgi_requests_total{status_class="error"}[5m])) > 5
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The FastCGI backend of {{ $labels.mapping }} gives no answers"
      - alert: CwproxyFastCGIErrorOutput
        expr: |
          sum by (job, instance, mapping) (rate(proxy_fastcgi_stderr_bytes_total{severity="error"}[5m])) > 1000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The scripts of {{ $labels.mapping }} keep writing errors"
  - name: cwproxy-access
    rules:
      - alert: CwproxyRateLimitDenials
        expr: |
          sum by (job, instance, pool_id) (rate(loadbalancer_rate_limit_denied[5m])) > 50
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The rate limit of {{ $labels.pool_id }} refuses many requests"
      - alert: CwproxyAuthFailures
        expr: |
          sum by (job, instance, app) (rate(proxy_auth_failures[5m])) > 10
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Many requests to {{ $labels.app }} have no valid credential"
      - alert: CwproxyBadSignOnStates
        expr: |
          sum by (job, instance) (rate(proxy_oidc_state_validation_failed[5m])) > 5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Many sign-on callbacks are forged or stale"
  - name: cwproxy-dependencies
    rules:
      - alert: CwproxyRedisOffline
        expr: |
          proxy_cluster_online == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot reach Redis"
      - alert: CwproxyRedisFlapping
        expr: |
          increase(proxy_cluster_outages_total[15m]) > 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps losing Redis"
      - alert: CwproxyCertificateOrderFailed
        expr: |
          increase(proxy_acme_orders_total{result="failure"}[5m]) > 0
          or (proxy_acme_orders_total{result="failure"}
            unless proxy_acme_orders_total{result="failure"} offset 5m)
          and on (job, instance) up offset 5m == 1
        labels: { severity: warning }
        annotations:
          summary: "An order of a certificate failed; see the event acme.error"
      - alert: CwproxyCertificateExpiring
        expr: |
          proxy_acme_certificate_expiry_timestamp_seconds - time() < 7 * 86400
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.host }} has no certificate, or one that ends within a week"
      - alert: CwproxySessionRenewalsFail
        expr: |
          sum by (job, instance, error_type) (increase(proxy_group_monitor_errors_total[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Sessions of an outside provider cannot be renewed"
  - name: cwproxy-shadows
    rules:
      - alert: CwproxyShadowErrors
        expr: |
          increase(shadow_errors_total[5m]) > 0
          or (shadow_errors_total
            unless shadow_errors_total offset 5m)
          and on (job, instance) up offset 5m == 1
        labels: { severity: info }
        annotations:
          summary: "Copies sent to {{ $labels.shadow_name }} fail"
      - alert: CwproxyShadowTimeouts
        expr: |
          sum by (job, instance, shadow_name) (rate(shadow_errors_total{error_type="timeout"}[5m])) > 5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Copies sent to {{ $labels.shadow_name }} time out"
      - alert: CwproxyShadowSlow
        expr: |
          histogram_quantile(0.99,
            sum by (job, instance, shadow_name, le) (rate(shadow_request_duration_bucket[5m]))) > 5
        for: 5m
        labels: { severity: info }
        annotations:
          summary: "Over 1% of the copies sent to {{ $labels.shadow_name }} take more than 5 s"
