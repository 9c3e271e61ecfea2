# A lone fixed-window ALOHA node
slots: 5000
nodes:
  - {name: fw, mac: fw-aloha, window: 4}
