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
            - name: SYNOD_ROOT_PASSWORD_FILE
              value: /etc/synod/root/password
            # For client commands that are run in the pod with `kubectl exec`.
            - name: SYNOD_USER
              value: root
            - name: SYNOD_PASSWORD_FILE
              value: /etc/synod/root/password
          volumeMounts:
            - name: root-password
              mountPath: /etc/synod/root
              readOnly: true
      volumes:
        - name: root-password
          secret:
            secretName: synod-root
