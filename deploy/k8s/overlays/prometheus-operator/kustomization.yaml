# The full cluster, watched by an existing Prometheus Operator and a Grafana with the dashboard sidecar.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: synod
resources:
  - ../../base
  - ../../../grafana/dashboards
  - pod-monitor.yaml
  - prometheus-rule.json
