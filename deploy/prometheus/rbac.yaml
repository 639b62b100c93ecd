apiVersion: v1
kind: ServiceAccount
metadata:
  name: synod-prometheus
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: synod-prometheus
rules:
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: synod-prometheus
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: synod-prometheus
subjects:
  - kind: ServiceAccount
    name: synod-prometheus
