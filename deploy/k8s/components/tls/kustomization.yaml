# Mutual TLS between the services, and TLS with client certificates on the client port. The two Secrets are not
# generated here: a generated one changes its name with its contents, which would restart every pod on renewal.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: peers.yaml
    target:
      kind: StatefulSet
  - path: clients.yaml
    target:
      kind: StatefulSet
      name: synod-learner
  - path: client-settings.yaml
