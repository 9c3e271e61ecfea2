# Four nodes retry at a random, higher power, so that the receiver captures one of them
slots: 200000
warmup: 1000
radio: model
link: capture
nodes:
  - {name: aloha, mac: power-aloha, count: 4, arrival: 0.4, scheme: retry-high, levels: 5, q_retry: 0.83}
