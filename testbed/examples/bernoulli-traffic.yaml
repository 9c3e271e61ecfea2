# Four ALOHA nodes with random arrivals and short queues
slots: 10000
warmup: 500
nodes:
  - {name: sensor, mac: q-aloha, q: 0.3, count: 4, arrival: 0.07, buffer: 5}
