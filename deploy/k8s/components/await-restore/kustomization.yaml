# The learners serve no client, and are not ready, until `synod restore` has finished. It may stay on afterwards.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target:
      kind: StatefulSet
      name: synod-learner
    patch: |-
      - op: add
        path: /spec/template/spec/containers/0/env/-
        value: { name: SYNOD_AWAIT_RESTORE, value: "true" }
