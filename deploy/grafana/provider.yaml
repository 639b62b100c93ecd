apiVersion: 1
providers:
  - name: synod
    type: file
    options:
      path: /etc/synod/dashboards
