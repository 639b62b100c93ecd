# The small cluster with Prometheus and Grafana: everything, on one node.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: synod
resources:
  - ../monitoring
components:
  - ../../components/small
