# The full cluster with TLS on the peer and client ports. It needs two Secrets: see docs/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: synod
resources:
  - ../../base
components:
  - ../../components/tls
