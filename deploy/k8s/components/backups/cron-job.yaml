apiVersion: batch/v1
kind: CronJob
metadata:
  name: synod-backup
  labels:
    app.kubernetes.io/name: synod
    app.kubernetes.io/component: backup
spec:
  schedule: 17 */6 * * *
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 3
      # A run that hangs must not keep the next from starting.
      activeDeadlineSeconds: 18000
      template:
        metadata:
          labels:
            app.kubernetes.io/name: synod
            app.kubernetes.io/component: backup
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
            runAsGroup: 1000
            fsGroup: 1000
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile:
              type: RuntimeDefault
          containers:
            - name: backup
              image: synod
              imagePullPolicy: IfNotPresent
              workingDir: /backups
              # Old files go only once the new one is synced and verified, and the new one stays whatever the clock says.
              command:
                - sh
                - -ec
                - |
                  [ "$KEEP" -ge 1 ] || { echo "KEEP must be a number, at least 1" >&2; exit 2; }
                  find . -maxdepth 1 -name 'regular-*.partial' -mmin +60 -delete
                  file=regular-`date -u +%Y%m%dT%H%M%SZ`.synod
                  trap 'kill $!; wait $!; exit $?' TERM
                  synod backup "$file" &
                  wait $!
                  ls -r regular-*.synod | grep -vxF "$file" | tail -n "+$KEEP" | xargs -r rm -v
              envFrom:
                - configMapRef:
                    name: synod-client
              env:
                - name: POD_NAMESPACE
                  valueFrom:
                    fieldRef:
                      fieldPath: metadata.namespace
                - name: SYNOD_ENDPOINTS
                  value: synod.$(POD_NAMESPACE).svc:2379
                # A week's.
                - name: KEEP
                  value: "28"
              resources:
                requests:
                  cpu: 100m
                  memory: 256Mi
                limits:
                  memory: 1Gi
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities:
                  drop: [ALL]
              volumeMounts:
                - name: backups
                  mountPath: /backups
                - { name: learner-tls, mountPath: /etc/synod/learner-tls, readOnly: true }
                - { name: root-password, mountPath: /etc/synod/root, readOnly: true }
          volumes:
            # These two are empty in a cluster without TLS or users.
            - { name: learner-tls, secret: { secretName: synod-learner-tls, optional: true } }
            - { name: root-password, secret: { secretName: synod-root, optional: true } }
            - name: backups
              persistentVolumeClaim:
                claimName: synod-backups
