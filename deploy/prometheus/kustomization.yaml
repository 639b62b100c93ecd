apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - rbac.yaml
configMapGenerator:
  - name: synod-prometheus
    files:
      - prometheus.yaml
      - alerts.yaml
