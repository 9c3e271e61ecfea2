# Ten ALOHA nodes in Rayleigh fading, where the stronger of two packets is often captured
slots: 10000
radio: {kind: loopback, snr_db: 25, fading: rayleigh}
link: {sinr_db: 3.6}   # the best fit to the default modem
nodes:
  - {name: aloha, mac: q-aloha, q: 0.15, count: 10}
