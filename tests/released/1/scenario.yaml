format_version: 1
name: sample
slots: 12
warmup: 2
seed: 7
replicas: 2
radio: {kind: loopback, snr_db: 25}
link: {success: [1, 0]}
fairness_window: 5
channels:
  - {name: a, capacity: 1}
  - {name: b, capacity: 2}
nodes:
  - {name: tdma, mac: tdma, frame: 4, assigned: [0, 1]}
  - {name: aloha, mac: q-aloha, q: 0.3, join: 2, leave: 10}
  - {name: eb, mac: eb-aloha, window: 2, max_stage: 2, count: 2, channel: b, arrival: 0.5, buffer: 2, trace: [stage]}
coordinator: {processes: 1, on_fault: stop, timeout: 8 s}
expect:
  throughput: {min: 0.1}
