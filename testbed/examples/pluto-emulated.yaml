# TDMA beside two ALOHA nodes on four emulated Plutos, with 12 replicas to keep the air busy
slots: 100
replicas: 12
radio:
  kind: pluto-emulated
  frequency: 2.4 GHz
  ppm: {ap: -25, tdma: 25}
nodes:
  - {name: tdma, mac: tdma, frame: 10, assigned: [0, 1, 2]}
  - {name: aloha, mac: q-aloha, q: 0.2, count: 2}
