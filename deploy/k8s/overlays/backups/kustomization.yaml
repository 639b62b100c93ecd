# The full cluster, with a backup every six hours.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: synod
resources:
  - ../../base
components:
  - ../../components/backups
