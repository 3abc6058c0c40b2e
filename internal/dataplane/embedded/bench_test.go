package embedded_test

import (
	"runtime"
	"testing"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// BenchmarkConnect starts, connects and programs 500 switches. The memory is that
// of both ends of a session.
func BenchmarkConnect(b *testing.B) {
	const switches = 500
	inUse := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.GC() // the second empties the pools
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc + m.StackInuse)
	}
	before, goroutines := inUse(), runtime.NumGoroutine()
	for b.Loop() {
		start(b, "ring:500")
	}
	b.ReportMetric((inUse()-before)/1024/switches/float64(b.N), "KiB/switch")
	b.ReportMetric(float64(runtime.NumGoroutine()-goroutines)/switches/float64(b.N), "goroutines/switch")
}

type signal chan struct{}

func (s signal) Frame(uint32, []byte)  { s <- struct{}{} }
func (signal) PortStatus(uint32, bool) {}

// BenchmarkProbe times a packet-out and the packet-in that it causes.
func BenchmarkProbe(b *testing.B) {
	returned := make(signal, 1)
	session, err := start(b, "line:2").Driver("s0").Connect(b.Context(), 2, returned)
	check(b, err)
	defer session.Close()
	b.ReportAllocs()
	for b.Loop() {
		session.Send(dataplane.Loopback, frame)
		<-returned
	}
}
