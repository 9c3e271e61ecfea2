# A model-aware node shares a channel with fixed-window ALOHA, proportionally fairly.
slots: 5000
nodes:
  - {name: fw, mac: fw-aloha, window: 4}
  - {name: aware, mac: model-aware, fairness: 1}
