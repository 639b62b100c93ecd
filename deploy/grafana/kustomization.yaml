apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - dashboards
configMapGenerator:
  - name: synod-grafana-datasource
    files:
      - datasource.yaml
  - name: synod-grafana-provider
    files:
      - provider.yaml
