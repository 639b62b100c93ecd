# The chaos Job, allowed and told to delete volumes too, one at a time.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: synod
resources:
  - ../chaos
patches:
  - target:
      kind: Job
    patch: |-
      - op: add
        path: /spec/template/spec/containers/0/env/-
        value: { name: SYNOD_FAULTS, value: "stop,kill,roll,wipe" }
  - target:
      kind: Role
    patch: |-
      - op: add
        path: /rules/-
        value:
          apiGroups: [""]
          resources: [persistentvolumeclaims]
          verbs: [delete]
          resourceNames:
            - data-synod-acceptor-0
            - data-synod-acceptor-1
            - data-synod-acceptor-2
            - data-synod-acceptor-3
            - data-synod-acceptor-4
            - data-synod-learner-0
            - data-synod-learner-1
            - data-synod-learner-2
