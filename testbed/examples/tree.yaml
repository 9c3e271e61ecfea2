# Ten nodes resolve each collision by splitting in two, until every packet is delivered
slots: 10000
link: collision
nodes:
  - {name: node, mac: tree, count: 10, skip_certain: false}
