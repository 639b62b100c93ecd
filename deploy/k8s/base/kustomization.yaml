apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: synod
resources:
  - namespace.yaml
  - acceptor.yaml
  - proposer.yaml
  - learner.yaml
  - network-policy.yaml
patches:
  - path: every-pod.yaml
    target:
      kind: StatefulSet
configMapGenerator:
  - name: synod-members
    envs:
      - members.env
components:
  - ../components/image
