# The step between the full cluster and the overlay tls, for a cluster that runs: see docs/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: synod
resources:
  - ../../base
components:
  - ../../components/tls-optional
