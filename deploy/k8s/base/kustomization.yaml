apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: synod
resources:
  - namespace.yaml
  - acceptor.yaml
  - proposer.yaml
  - learner.yaml
  - addresses.yaml
  - client-settings.yaml
  - network-policy.yaml
patches:
  - path: every-pod.yaml
    target:
      kind: StatefulSet
  - target:
      kind: Service
      name: synod-(acceptor|proposer|learner)-\d+
    patch: |-
      - { op: add, path: /metadata/labels, value: { app.kubernetes.io/name: synod } }
      # A pod becomes ready only after its peers have reached it.
      - { op: add, path: /spec/publishNotReadyAddresses, value: true }
      - { op: add, path: /spec/ports, value: [{ name: peer, port: 2380 }] }
  - target:
      kind: Service
      name: synod-learner-\d+
    patch: |-
      - { op: add, path: /spec/ports/-, value: { name: client, port: 2379 } }
configMapGenerator:
  - name: synod-members
    envs:
      - members.env
components:
  - ../components/image
