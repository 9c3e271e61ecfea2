# A model-aware node tracks an EB-ALOHA node's backoff stage, and yields only when it is sure to send.
slots: 5000
nodes:
  - {name: eb, mac: eb-aloha, window: 2, max_stage: 2}
  - {name: aware, mac: model-aware}
