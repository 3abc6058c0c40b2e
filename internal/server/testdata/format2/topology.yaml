# The fabric on which the store beside this file was written. Nothing in this
# folder may change: every later version must read it.
switches: [s0, s1, s2, s3]
links:
  - {a: "s0:2", b: "s1:2"}
  - {a: "s1:3", b: "s2:2"}
  - {a: "s2:3", b: "s3:2"}
  - {a: "s3:3", b: "s0:3"}
  - {a: "s0:4", b: "s2:4", weight: 5}
hosts:
  - {name: h0, at: "s0:1", mac: "02:00:00:00:00:01", addresses: [10.0.0.1/8, "fd00::1/64"]}
  - {name: h1, at: "s1:1", mac: "02:00:00:00:00:02", addresses: [10.0.0.2/8, "fd00::2/64"]}
  - {name: h2, at: "s2:1", mac: "02:00:00:00:00:03", addresses: [10.0.0.3/8, "fd00::3/64"]}
  - {name: h3, at: "s3:1", mac: "02:00:00:00:00:04", addresses: [10.0.0.4/8, "fd00::4/64"]}
