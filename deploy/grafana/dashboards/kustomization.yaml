# The JSON files are written by `npm run generate:monitoring`, from the TypeScript in the folder above.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: synod-dashboards
    files:
      - overview.json
      - latency.json
generatorOptions:
  # Grafana rereads the files, and with a changing name a sidecar would load every old version too.
  disableNameSuffixHash: true
  labels:
    grafana_dashboard: "1"
