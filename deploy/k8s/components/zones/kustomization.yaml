# At most two pods of a role in a zone. It takes nodes in three zones, with their label, and is for the full size.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target:
      kind: StatefulSet
    patch: |-
      - op: copy
        from: /spec/template/spec/topologySpreadConstraints/0
        path: /spec/template/spec/topologySpreadConstraints/-
      - op: replace
        path: /spec/template/spec/topologySpreadConstraints/1/topologyKey
        value: topology.kubernetes.io/zone
