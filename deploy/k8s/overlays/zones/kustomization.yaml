# The full cluster, placed so that it survives the loss of one zone of three.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: synod
resources:
  - ../../base
components:
  - ../../components/zones
