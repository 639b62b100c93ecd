# The full cluster with its own Prometheus and Grafana.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: synod
resources:
  - ../../base
  - ../../../prometheus
  - ../../../grafana
