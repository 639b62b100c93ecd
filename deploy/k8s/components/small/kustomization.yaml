# Fits on one node of kind or minikube.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
replicas:
  - name: synod-acceptor
    count: 3
  - name: synod-proposer
    count: 2
  - name: synod-learner
    count: 2
configMapGenerator:
  - name: synod-members
    behavior: replace
    envs:
      - members.env
patches:
  - path: limits.yaml
  - target:
      kind: StatefulSet
    patch: |-
      - op: replace
        path: /spec/template/spec/containers/0/resources/requests
        value: { cpu: 50m, memory: 128Mi }
      # One pod of a role for each zone, and any number on a node.
      - op: replace
        path: /spec/template/spec/topologySpreadConstraints/0/maxSkew
        value: 1
      - op: remove
        path: /spec/template/spec/topologySpreadConstraints/1
  - target:
      kind: Service
      name: synod-(acceptor-[34]|proposer-2|learner-2)
    patch: |-
      { $patch: delete, apiVersion: v1, kind: Service, metadata: { name: unused } }
  - target:
      kind: StatefulSet
      name: synod-(acceptor|learner)
    patch: |-
      - op: replace
        path: /spec/volumeClaimTemplates/0/spec/resources/requests/storage
        value: 2Gi
