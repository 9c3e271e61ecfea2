# Four nodes pick among five transmit powers, and a real receiver captures the strongest packet
slots: 6000
warmup: 100
radio: loopback
link: capture
nodes:
  - {name: aloha, mac: power-aloha, count: 4, arrival: 0.4, scheme: random, levels: 5, q_retry: 0.6}
