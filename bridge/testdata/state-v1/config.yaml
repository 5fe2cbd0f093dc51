# The configuration under which state.db.gz was written.
brokers:
  - {name: plant, url: "mqtt://127.0.0.1:28832", homeassistant: true}
  - {name: scada, url: "mqtt://127.0.0.1:28832", format: sparkplug, sparkplug: {group: hall, node: gateway}}
buses:
  - {name: a, port: simulated, animate: false, devices: [{id: terminal, type: claro-te}, {id: editor, type: claro-te, address: "&T2"}]}
  - {name: b, port: simulated, animate: false, devices: [{id: panel, type: qtp03, model: C4, io: [key, input, output], restore_outputs: true}]}
  - {name: c, port: simulated, animate: false, devices: [{id: board, type: gpc-rt94, aux: counter, restore_outputs: true}]}
  - {name: d, port: simulated, animate: false, devices: [{id: signal, type: a402}]}
  - {name: e, port: simulated, animate: false, devices: [{id: mute, type: a402, feedback: false}]}
