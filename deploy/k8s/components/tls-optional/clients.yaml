apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: synod-learner
spec:
  template:
    spec:
      containers:
        - name: synod
          env:
            - name: SYNOD_TLS_OPTIONAL
              value: "true"
            # Clients that have not moved yet may follow the list of members.
            - name: CLIENT_SCHEME
              value: http
