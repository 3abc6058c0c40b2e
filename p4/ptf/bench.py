"""What the PTF tests share. The switch is programmed by the controller's own driver."""

import base64
import json
import os
import queue
import subprocess
import threading

import ptf
from ptf import testutils
from ptf.base_tests import BaseTest
from scapy.contrib.nsh import NSH
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

# The pipeline decides ports 1 to 8 in ingress and the others in egress, so both kinds are here.
HOSTS = (1, 8, 40)
LINKS = (2, 3, 9)
PORTS = HOSTS + LINKS

ALL_ONES = (1 << 256) - 1
GROUP = "239.1.2.3"
PATIENCE = 20


def toward(*ports):
    """Returns the header for these ports. An ID has a bit in each field of the wrapping."""
    return sum(1 << (port + offset) for port in ports for offset in (0, 119, 160, 208))


def port_rule(port, no=()):
    link_id = {"Yes": hex(toward(port)), "No": [hex(bits) for bits in no]}
    return {"Port": port, "Fabric": port in LINKS, "IDs": [link_id]}


def flow_key(port, ip=GROUP):
    return {"InPort": port, "IP": ip}


def flow_rule(key, *headers):
    return {"Key": key, "Headers": [hex(header) for header in headers]}


def ethernet(**fields):
    return Ether(**{"src": "02:00:00:00:00:0a", "dst": "01:00:5e:01:02:03", **fields})


def datagram(size=100, to=GROUP):
    headers = ethernet() / IP(src="10.0.0.1", dst=to) / UDP(sport=4000, dport=5000)
    return bytes(headers / bytes(i % 251 for i in range(size - len(headers))))


def wrapped(header: int, ttl: int, frame: bytes, flood: bool = False,
            no_detour: bool = False) -> bytes:
    """Returns a frame as it crosses a link, by Scapy's reading of RFC 8300."""
    bits = header.to_bytes(32, "big")
    nsh = NSH(oam=int(no_detour), unused1=int(flood), ttl=ttl, length=6, mdtype=1, nextproto=3,
              spi=int.from_bytes(bits[12:15], "big"), si=bits[15], context_header=bits[16:])
    return bits[:12] + b"\x89\x4f" + bytes(nsh) + frame


def leaving(header, ttl, frame, *ports, flood=False):
    on_link = wrapped(header, ttl, frame, flood)
    return [(port, on_link if port in LINKS else frame) for port in ports]


def copied(port: int, frame: bytes) -> tuple[str, int, bytes]:
    """Returns the packet-in for a frame that the switch has flooded."""
    return "copy", port, frame


class Bench(BaseTest):
    """A switch whose ports have their usual IDs, and no flows."""

    def setUp(self):
        super().setUp()
        self.dataplane = ptf.dataplane_instance
        self.dataplane.flush()
        self._replies, self._packet_ins = queue.Queue(), queue.Queue()
        command = [os.environ["YESNO_CONTROLLER"], "rule-pipe", os.environ["YESNO_SWITCH"]]
        self._driver = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._reader = threading.Thread(target=self._read)
        self._reader.start()
        self.addCleanup(self._disconnect)
        self.program()

    def _disconnect(self):
        self._driver.stdin.close()
        self._reader.join()
        self._driver.stdout.close()
        self.assertEqual(self._driver.wait(), 0)

    def _read(self):
        for message in map(json.loads, self._driver.stdout):
            frame = message.get("frame") or message.get("copy")
            if frame:
                packet_in = frame["port"], base64.b64decode(frame["data"])
                self._packet_ins.put(copied(*packet_in) if "copy" in message else packet_in)
            else:
                self._replies.put(message)
        self._replies.put(None)

    def request(self, **request):
        self._driver.stdin.write(json.dumps(request).encode() + b"\n")
        self._driver.stdin.flush()
        reply = self._replies.get(timeout=PATIENCE)
        self.assertIsNotNone(reply, "the driver failed; its error is above")
        return reply

    def program(self, *flows, ports=(), **more):
        rules = {rule["Port"]: rule for rule in [*map(port_rule, PORTS), *ports]}
        self.request(sync={"Ports": list(rules.values()), "Flows": flows, **more})

    def packet_out(self, ports, frame):
        data = base64.b64encode(frame).decode()
        self.request(send=[{"port": port, "data": data} for port in ports])

    def _poll(self):
        result = testutils.dp_poll(self, timeout=PATIENCE)
        self.assertIsInstance(result, self.dataplane.PollSuccess, "a frame is missing")
        return result.port, bytes(result.packet)

    def expect(self, port, frame, want=(), packet_ins=()):
        """Sends a frame in, and checks that exactly these (port, frame) pairs come out."""
        testutils.send_packet(self, port, frame)
        got = [self._poll() for _ in want]

        # Anything else comes out ahead of these markers, so there is no need to pause for it.
        marker = bytes(ethernet(type=0x88CC) / os.urandom(46))
        testutils.send_packet(self, port, marker)
        got_ins = list(iter(lambda: self._packet_ins.get(timeout=PATIENCE), (port, marker)))
        self.packet_out(PORTS, marker)
        for _ in PORTS:
            got += iter(lambda: self._poll_unless(marker), None)

        self.assertCountEqual(got, want)
        self.assertEqual(got_ins, list(packet_ins))

    def _poll_unless(self, marker):
        port, frame = self._poll()
        return None if frame == marker else (port, frame)
