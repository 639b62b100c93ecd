apiVersion: v1
kind: ServiceAccount
metadata:
  name: synod-chaos
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: synod-chaos
rules:
  - apiGroups: [""]
    resources: [pods]
    verbs: [list]
  - apiGroups: [""]
    resources: [pods]
    verbs: [delete]
    resourceNames: &pods
      - synod-acceptor-0
      - synod-acceptor-1
      - synod-acceptor-2
      - synod-acceptor-3
      - synod-acceptor-4
      - synod-proposer-0
      - synod-proposer-1
      - synod-proposer-2
      - synod-learner-0
      - synod-learner-1
      - synod-learner-2
  # For the fault `kill`. A WebSocket is opened with GET, and newer API servers ask for `create` as well.
  - apiGroups: [""]
    resources: [pods/exec]
    verbs: [get, create]
    resourceNames: *pods
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: synod-chaos
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: synod-chaos
subjects:
  - kind: ServiceAccount
    name: synod-chaos
