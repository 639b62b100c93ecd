- op: add
  path: /spec/jobTemplate/spec/template/spec/containers/0/env/-
  value: { name: SYNOD_USER, value: root }
- op: add
  path: /spec/jobTemplate/spec/template/spec/containers/0/env/-
  value: { name: SYNOD_PASSWORD_FILE, value: /etc/synod/root/password }
- op: add
  path: /spec/jobTemplate/spec/template/spec/containers/0/volumeMounts/-
  value: { name: root-password, mountPath: /etc/synod/root, readOnly: true }
- op: add
  path: /spec/jobTemplate/spec/template/spec/volumes/-
  value: { name: root-password, secret: { secretName: synod-root } }
