name: Studio
topology:
  defaults: {kind: nokia_srlinux}
  groups:
    desks: {kind: linux}
  nodes:
    north:
    south: {kind: linux, image: "frrouting/frr"}
    mixer: {group: desks}
  links:
    - endpoints: ["north:e1-7", "south:eth8"]
    - type: veth
      endpoints:
        - {node: mixer, interface: eth1, mac: "02:00:00:00:0b:01"}
        - {node: north, interface: ethernet-1/3}
    - endpoints: ["north:e1-9", "host:uplink"]
