# packaging/dist sets the variables.
name: panel2mqtt
arch: ${DEB_ARCH}
version: ${VERSION}
version_schema: none
section: net
priority: optional
maintainer: The panel2mqtt project
description: |
  MQTT bridge for industrial serial panels
  Connects CLARO-TE, QTP 03, GPC R/T94, A402 and LINAX 4000M devices
  to MQTT brokers.
depends: [systemd]
recommends: [ca-certificates]
umask: 0o022

contents:
  - {src: "${STAGE}/panel2mqtt", dst: /usr/bin/panel2mqtt, expand: true, file_info: {mode: 0o755}}
  - {src: "${CONFIG}", dst: /etc/panel2mqtt/config.yaml, expand: true, type: config|noreplace, file_info: {mode: 0o644}}
  - {src: packaging/panel2mqtt.service, dst: /lib/systemd/system/panel2mqtt.service}
  - {src: packaging/sysusers.conf, dst: /usr/lib/sysusers.d/panel2mqtt.conf}
  - {src: packaging/tmpfiles.conf, dst: /usr/lib/tmpfiles.d/panel2mqtt.conf}
  - {src: config.schema.json, dst: /usr/share/doc/panel2mqtt/config.schema.json}
  - {src: README.md, dst: /usr/share/doc/panel2mqtt/README.md}
  - {src: docs, dst: /usr/share/doc/panel2mqtt/docs, type: tree}

scripts:
  postinstall: packaging/postinst
  preremove: packaging/prerm
  postremove: packaging/postrm
