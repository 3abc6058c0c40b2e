package etcdtest

import (
	"io"
	"net/http"
	"regexp"
	"strconv"
	"testing"
)

// Requests returns how many requests the members have received for a gRPC
// method, such as "Authenticate". Each message of a stream counts. It does not
// use TLS.
func (c *Cluster) Requests(t testing.TB, method string) (total int) {
	t.Helper()
	counter := regexp.MustCompile(`(?m)^grpc_server_msg_received_total\{grpc_method="` + method + `".*\} (\d+)$`)
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	for _, endpoint := range c.Endpoints {
		answer, err := client.Get("http://" + endpoint + "/metrics")
		if err != nil {
			t.Fatal(err)
		}
		text, err := io.ReadAll(answer.Body)
		answer.Body.Close()
		found := counter.FindSubmatch(text)
		if found == nil {
			t.Fatalf("etcd's metrics do not count %s (error: %v)", method, err)
		}
		n, _ := strconv.Atoi(string(found[1])) // only digits match
		total += n
	}
	return total
}
