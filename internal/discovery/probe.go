package discovery

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"strconv"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// Addresses of probes.
var (
	// nearestBridge is LLDP's own address, which no bridge forwards.
	nearestBridge = [6]byte{0x01, 0x80, 0xc2, 0x00, 0x00, 0x0e}
	probeSource   = [6]byte{0x02, 'y', 'e', 's', 'n', 0x00}
)

// LLDP's TLV types (IEEE 802.1AB), and the subtype for a name of our choosing.
const (
	tlvEnd          = 0
	tlvChassis      = 1
	tlvPort         = 2
	tlvTTL          = 3
	tlvOrganisation = 127

	locallyAssigned = 7
)

// organisation opens our TLV: a locally administered identifier and a subtype.
const organisation = "\x02yn\x01"

const (
	payloadSize   = 1 + 4 + 4 + 8
	signatureSize = 16
)

type probeKind byte

const (
	hello     probeKind = iota // finds out what is at the other end of a port
	echo                       // comes back by the link that it left on
	loopback                   // comes back from the switch itself
	sizedEcho                  // is an echo with padding, and says nothing of whether the link works
)

// probe is the content of a probe frame. It is signed with a key that only this
// process has, so a host cannot forge a link: it can at most repeat a probe that was
// sent to its own port.
type probe struct {
	kind probeKind
	from End
	sent time.Duration // on the monitor's clock
}

// signer makes and checks probe frames. It is not safe for concurrent use.
type signer struct {
	mac hash.Hash
	sum []byte
}

func newSigner() *signer {
	key := make([]byte, sha256.Size)
	_, _ = rand.Read(key) // never fails
	return &signer{mac: hmac.New(sha256.New, key)}
}

func (s *signer) sign(payload []byte) []byte {
	s.mac.Reset()
	s.mac.Write(payload)
	s.sum = s.mac.Sum(s.sum[:0])
	return s.sum[:signatureSize]
}

func appendTLVHeader(frame []byte, kind, length int) []byte {
	return binary.BigEndian.AppendUint16(frame, uint16(kind<<9|length))
}

func appendName(frame []byte, kind int, name string) []byte {
	name = name[:min(len(name), 255)]
	frame = append(appendTLVHeader(frame, kind, 1+len(name)), locallyAssigned)
	return append(frame, name...)
}

// frame returns a valid LLDP frame, so that a capture shows the switch and port.
func (s *signer) frame(p probe, switchName string) []byte {
	destination := nearestBridge
	if p.kind == echo || p.kind == sizedEcho {
		destination = dataplane.EchoRequest
	}
	frame := make([]byte, 0, 80+len(switchName))
	frame = append(append(frame, destination[:]...), probeSource[:]...)
	frame = binary.BigEndian.AppendUint16(frame, dataplane.TypeLLDP)
	frame = appendName(frame, tlvChassis, switchName)
	frame = appendName(frame, tlvPort, strconv.Itoa(int(p.from.Port)))
	frame = binary.BigEndian.AppendUint16(appendTLVHeader(frame, tlvTTL, 2), 120)

	frame = appendTLVHeader(frame, tlvOrganisation, len(organisation)+payloadSize+signatureSize)
	frame = append(append(frame, organisation...), byte(p.kind))
	frame = binary.BigEndian.AppendUint32(frame, uint32(p.from.Switch))
	frame = binary.BigEndian.AppendUint32(frame, p.from.Port)
	frame = binary.BigEndian.AppendUint64(frame, uint64(p.sent))
	frame = append(frame, s.sign(frame[len(frame)-payloadSize:])...)
	return appendTLVHeader(frame, tlvEnd, 0)
}

// read returns the probe in an LLDP frame, if it holds one that s signed.
func (s *signer) read(frame []byte) (probe, bool) {
	if !IsProbe(frame) {
		return probe{}, false
	}
	for rest := frame[dataplane.EthernetLength:]; len(rest) >= 2; {
		header := int(binary.BigEndian.Uint16(rest))
		kind, length := header>>9, header&0x1ff
		if kind == tlvEnd || len(rest) < 2+length {
			break
		}
		value := rest[2 : 2+length]
		rest = rest[2+length:]
		if kind != tlvOrganisation || length != len(organisation)+payloadSize+signatureSize ||
			string(value[:len(organisation)]) != organisation {
			continue
		}
		payload, signature := value[len(organisation):][:payloadSize], value[length-signatureSize:]
		return probe{
			kind: probeKind(payload[0]),
			from: End{int(binary.BigEndian.Uint32(payload[1:])), binary.BigEndian.Uint32(payload[5:])},
			sent: time.Duration(binary.BigEndian.Uint64(payload[9:])),
		}, hmac.Equal(signature, s.sign(payload))
	}
	return probe{}, false
}

// IsProbe reports whether a frame is LLDP, and so belongs to [Monitor.Frame].
func IsProbe(frame []byte) bool {
	return dataplane.HasType(frame, dataplane.TypeLLDP)
}
