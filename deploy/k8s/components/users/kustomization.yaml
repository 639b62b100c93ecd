# Turns authentication on, with root's password from the Secret `synod-root`, and has the backups and the chaos Job log
# in with it. The Secret is not generated here, so that no password is kept beside these files.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: learners.yaml
    target:
      kind: StatefulSet
      name: synod-learner
  - path: client-settings.yaml
