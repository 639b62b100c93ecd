# Use it in place of the component tls while a running cluster and its clients move to TLS, or away from it. Both ports
# then take connections with and without TLS, so nothing is protected yet.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
components:
  - ../tls
patches:
  - target:
      kind: StatefulSet
    patch: |-
      - op: add
        path: /spec/template/spec/containers/0/env/-
        value: { name: SYNOD_PEER_TLS_OPTIONAL, value: "true" }
  - path: clients.yaml
    target:
      kind: StatefulSet
      name: synod-learner
