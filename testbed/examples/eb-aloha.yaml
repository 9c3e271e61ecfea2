# Three nodes with exponential backoff, in 12 replicas
slots: 1000
warmup: 100
replicas: 12
nodes:
  - {name: eb, mac: eb-aloha, window: 2, max_stage: 2, count: 3}
