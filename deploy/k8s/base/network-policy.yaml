# Whoever can reach a peer port can vote and propose. Only the three roles may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: synod
  labels:
    app.kubernetes.io/name: synod
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: synod
    matchExpressions:
      - key: app.kubernetes.io/component
        operator: In
        values: [acceptor, proposer, learner]
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: synod
            matchExpressions:
              - key: app.kubernetes.io/component
                operator: In
                values: [acceptor, proposer, learner]
      ports:
        - port: 2380
    # Clients and Prometheus may be anywhere. Add a `from` to narrow that.
    - ports:
        - port: 2379
        - port: 2381
