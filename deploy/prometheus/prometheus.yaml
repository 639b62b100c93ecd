global:
  scrape_interval: 5s
  evaluation_interval: 15s
rule_files:
  - alerts.yaml
scrape_configs:
  - job_name: synod
    kubernetes_sd_configs:
      - role: pod
        namespaces:
          own_namespace: true
    relabel_configs:
      - action: keep
        source_labels:
          - __meta_kubernetes_pod_label_app_kubernetes_io_name
          - __meta_kubernetes_pod_container_port_name
        regex: synod;metrics
      - source_labels: [__meta_kubernetes_namespace]
        target_label: namespace
      # A pod keeps its name but not its address, and its series should outlive the address.
      - source_labels: [__meta_kubernetes_pod_name]
        target_label: instance
