apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: synod
  labels:
    app.kubernetes.io/name: synod
spec:
  # The alerts look for job="synod".
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      app.kubernetes.io/name: synod
    matchExpressions:
      - key: app.kubernetes.io/component
        operator: In
        values: [acceptor, proposer, learner]
  podMetricsEndpoints:
    - port: metrics
      interval: 15s
      relabelings:
        # A pod keeps its name but not its address, and its series should outlive the address.
        - sourceLabels: [__meta_kubernetes_pod_name]
          targetLabel: instance
