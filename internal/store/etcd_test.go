package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	etcd "go.etcd.io/etcd/client/v3"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/certtest"
	"github.com/yesno-sdn/yesno/internal/testutil/etcdtest"
)

func dial(t *testing.T, url string, o EtcdOptions) *Cluster {
	t.Helper()
	if o.Lease == 0 {
		o.Lease = time.Minute // whatever the machine's load
	}
	c, err := Dial(t.Context(), must(ParseLocation(url)), o)
	check(t, err)
	t.Cleanup(func() { c.Close() })
	return c
}

func campaign(t *testing.T, c *Cluster, address string) *Lead {
	t.Helper()
	lead, err := c.Campaign(t.Context(), address)
	check(t, err)
	t.Cleanup(func() { lead.Close() })
	return lead
}

func TestEtcd(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t, 1)
	for name, test := range map[string]func(*testing.T, *Cluster){
		"election":        testElection,
		"deposed":         testDeposedLeaderCannotWrite,
		"half a commit":   testHalfWrittenCommitIsNotSeen,
		"delayed copy":    testDelayedCopyOfACommitDoesNothing,
		"refused content": testRefusedContent,
		"journal gone":    testCommitFailsOnceTheJournalIsGone,
		"format 1":        testFormat1,
		"format 1 leader": testFormat1Leader,
	} {
		t.Run(name, func(t *testing.T) {
			test(t, dial(t, server.URL(strings.ReplaceAll(name, " ", "-")), EtcdOptions{}))
		})
	}
	t.Run("history", func(t *testing.T) { testHistoryIsBounded(t, dial(t, server.URL("history"), EtcdOptions{})) })
	t.Run("password", func(t *testing.T) { testPassword(t, server) })
}

func testElection(t *testing.T, c *Cluster) {
	first := campaign(t, c, "http://a")
	short, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	if _, err := c.Campaign(short, "http://b"); err == nil {
		t.Fatal("two replicas lead")
	}
	if got := must(c.Leader(t.Context())); got != (Leader{first.ID(), "http://a"}) {
		t.Errorf("the leader is %v", got)
	}
	term := must(NextTerm(t.Context(), first, time.Now().Add(time.Hour), 0))
	time.AfterFunc(50*time.Millisecond, func() { first.Close() })
	second := campaign(t, c, "http://b")
	if next := must(NextTerm(t.Context(), second, time.Now(), 0)); next <= term || second.ID() == first.ID() {
		t.Errorf("term %d follows %d, in leadership %d after %d", next, term, second.ID(), first.ID())
	}
}

func testDeposedLeaderCannotWrite(t *testing.T, c *Cluster) {
	old := campaign(t, c, "http://a")
	commit(t, old, record("flow/a", "1"))
	must(c.client.Revoke(t.Context(), old.lease))
	campaign(t, c, "http://b")
	check(t, old.Err()) // it has not noticed, so only etcd can stop it
	if err := old.Commit(t.Context(), []controller.Record{record("flow/a", "2")}); !errors.Is(err, ErrDeposed) {
		t.Errorf("its commit gave %v", err)
	}
	<-old.Done()
	wantContents(t, c, recordMap{"flow/a": []byte("1")})
}

func testHalfWrittenCommitIsNotSeen(t *testing.T, c *Cluster) {
	old := campaign(t, c, "http://a")
	commit(t, old, record("flow/a", "1"))
	for _, part := range []string{"000000", "000001"} {
		must(c.client.Put(t.Context(), c.entryKey(etcdEntries, 2)+part, "the start of a large commit"))
	}
	wantContents(t, c, recordMap{"flow/a": []byte("1")})
	check(t, old.Close())
	commit(t, campaign(t, c, "http://b"), record("flow/b", "2"))
	wantContents(t, c, recordMap{"flow/a": []byte("1"), "flow/b": []byte("2")})
}

func testDelayedCopyOfACommitDoesNothing(t *testing.T, c *Cluster) {
	lead := campaign(t, c, "http://a")
	commit(t, lead, record("flow/a", "1"))
	repeat := func() error {
		return lead.advance(etcdHead, 0, 1, etcdEntries, appendRecord(nil, record("flow/a", "1")))
	}
	check(t, repeat())
	commit(t, lead, record("flow/a", "2"))
	_ = repeat() // nobody waits for the answer to so late a copy
	wantContents(t, c, recordMap{"flow/a": []byte("2")})
}

func testCommitFailsOnceTheJournalIsGone(t *testing.T, c *Cluster) {
	lead := campaign(t, c, "http://a")
	must(c.client.Delete(t.Context(), c.prefix+etcdJournal, etcd.WithPrefix()))
	if err := lead.Commit(t.Context(), []controller.Record{record("flow/a", "1")}); !errors.Is(err, ErrDeposed) {
		t.Errorf("a commit that was not stored gave %v", err)
	}
}

func testRefusedContent(t *testing.T, c *Cluster) {
	lead := campaign(t, c, "http://a")
	commit(t, lead, record("flow/a", "1"))
	check(t, lead.Close())
	for _, test := range []struct {
		op   etcd.Op
		want error
	}{
		{etcd.OpPut(c.prefix+etcdFormat, "3"), ErrNewer},
		{etcd.OpDelete(c.prefix + etcdFormat), ErrDamaged},
		{etcd.OpPut(c.prefix+etcdHead, "one"), ErrDamaged},
		{etcd.OpDelete(c.prefix + etcdHead), ErrDamaged},
		{etcd.OpDelete(c.prefix + etcdBase), ErrDamaged},
		{etcd.OpDelete(c.entryKey(etcdEntries, 1) + "000000"), ErrDamaged},
		{etcd.OpPut(c.entryKey(etcdEntries, 1)+"000000", "something else"), ErrDamaged},
	} {
		key := string(test.op.KeyBytes())
		was := must(c.get(t.Context(), key)).Kvs[0].Value
		must(c.client.Do(t.Context(), test.op))
		if lead, err := c.Campaign(t.Context(), "http://b"); !errors.Is(err, test.want) {
			t.Errorf("with %s changed: got %v, want %v", key, err, test.want)
			if err == nil {
				lead.Close()
			}
		}
		must(c.client.Put(t.Context(), key, string(was)))
	}
	wantContents(t, campaign(t, c, "http://b"), recordMap{"flow/a": []byte("1")})
}

// testFormat1 reads keys as the first version wrote them. They must never change.
func testFormat1(t *testing.T, c *Cluster) {
	for key, value := range map[string]string{
		":format": "1", ":term": "7", ":journal/base": "9", ":journal/head": "10",
		":journal/snapshot/0000000000000009/000000": "\xf1\xbf\xf4\x6e\xc3\x0d\x87\x0c\x06flow/a",
		":journal/snapshot/0000000000000009/000001": "\x03{}\x03ids\x021",
		":journal/entry/000000000000000a/000000":    "\x81\xc9\x8d\x85\xa0\x2a\x83\x01\x06flow/a\x00\x06flow/b\x03[]",
	} {
		must(c.client.Put(t.Context(), c.prefix+key, value))
	}
	lead := campaign(t, c, "http://a")
	wantContents(t, lead, recordMap{"ids": []byte("1"), "flow/b": []byte("[]")})
	if term := must(lead.Term(t.Context())); term != 7 {
		t.Errorf("the term is %d", term)
	}
	testMigration(t, lead)
	check(t, lead.Close())
	wantFormat(t, campaign(t, c, "http://b"), Format)
}

// testFormat1Leader plays a replica of the first version, which leads by creating
// the key :leader on its lease. Every later version must contend for that key.
func testFormat1Leader(t *testing.T, c *Cluster) {
	key, lease := c.prefix+":leader", must(c.client.Grant(t.Context(), 60)).ID
	claim := func() *etcd.TxnResponse {
		return must(c.client.Txn(t.Context()).If(etcd.Compare(etcd.CreateRevision(key), "=", 0)).
			Then(etcd.OpPut(key, "http://old", etcd.WithLease(lease))).Commit())
	}
	old := Leader{claim().Header.Revision, "http://old"}
	if _, err := c.tryLead(t.Context(), "http://new"); !errors.Is(err, ErrInUse) || must(c.Leader(t.Context())) != old {
		t.Fatalf("beside an old leader, standing for election gave %v", err)
	}
	must(c.client.Delete(t.Context(), key))
	campaign(t, c, "http://new")
	if claim().Succeeded || string(must(c.get(t.Context(), key)).Kvs[0].Value) != "http://new" {
		t.Error("an old replica does not see the new leader")
	}
}

func testHistoryIsBounded(t *testing.T, c *Cluster) {
	lead, want := campaign(t, c, "http://a"), recordMap{}
	const commits, size = 200, 100 << 10
	for i := range commits {
		r := record(fmt.Sprint("flow/", i%3), strings.Repeat(fmt.Sprint(i%10), size))
		commit(t, lead, r)
		want.apply(r)
	}
	wantContents(t, c, want)
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(50 * time.Millisecond) {
		commit(t, lead)
		used := must(c.client.Status(t.Context(), c.client.Endpoints()[0])).DbSizeInUse
		if used < commits*size/4 {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("etcd holds %d bytes, after %d were written to a store of %d", used, commits*size, 3*size)
		}
	}
}

func testPassword(t *testing.T, server *etcdtest.Cluster) {
	server.EnableAuth(t)
	lead := campaign(t, dial(t, server.URL(""), EtcdOptions{Username: "yesno", Password: etcdtest.Password}), "http://a")
	commit(t, lead, record("flow/a", "1"))
	// A snapshot's compaction is refused exactly if the check at start-up says so.
	foreseen, err := lead.cluster.CheckPermissions(t.Context()), lead.takeSnapshot()
	if (foreseen != nil || err != nil) && (!errors.Is(foreseen, ErrCannotCompact) || !errors.Is(err, ErrCannotCompact)) {
		t.Errorf("the check gave %v, and the snapshot %v", foreseen, err)
	}
	commit(t, lead)
	wantContents(t, lead, recordMap{"flow/a": []byte("1")})

	_, err = Open(t.Context(), must(ParseLocation(server.URL(""))), EtcdOptions{Username: "yesno", Password: "hunter3"})
	if err == nil || !strings.Contains(err.Error(), "authentication failed") || strings.Contains(err.Error(), "hunter") {
		t.Errorf("a wrong password gave %v", err)
	}
}

func TestEtcdMutualTLS(t *testing.T) {
	t.Parallel()
	files := certtest.New(t, t.TempDir())
	server := etcdtest.Start(t, 1, "--cert-file", files.Cert, "--key-file", files.Key, "--client-cert-auth", "--trusted-ca-file", files.CA)
	lead := campaign(t, dial(t, server.URL(""), EtcdOptions{TLS: files.Config}), "https://a")
	commit(t, lead, record("flow/a", "1"))

	stranger := dial(t, server.URL(""), EtcdOptions{TLS: certtest.New(t, t.TempDir()).Config})
	eventually(t, "an error that names the other authority's certificate", func() bool {
		short, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		_, err := stranger.Leader(short)
		if !errors.Is(err, ErrUnreachable) {
			t.Fatalf("another authority gave %v", err)
		}
		return strings.Contains(err.Error(), "certificate")
	})
}

func TestLeaderOutlastsAnEtcdMember(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t, 3)
	c := dial(t, server.URL(""), EtcdOptions{})
	lead, want := campaign(t, c, "http://a"), recordMap{}
	for i, endpoint := range server.Endpoints {
		if status := must(c.client.Status(t.Context(), endpoint)); status.Leader == status.Header.MemberId {
			time.AfterFunc(10*time.Millisecond, func() { _ = server.Members[i].Kill() })
		}
	}
	for i := range 100 {
		r := record(fmt.Sprint("flow/", i), "1")
		commit(t, lead, r)
		want.apply(r)
	}
	wantContents(t, c, want)
}

// freeze stops a child process, and waits until it has stopped: its threads may run on for a
// while after the signal is sent.
func freeze(t *testing.T, pid int) {
	t.Helper()
	check(t, syscall.Kill(pid, syscall.SIGSTOP))
	eventually(t, "the process to stop", func() bool {
		var status syscall.WaitStatus
		changed, err := syscall.Wait4(pid, &status, syscall.WUNTRACED|syscall.WNOHANG, nil)
		return err == nil && changed == pid && status.Stopped()
	})
}

func TestLeaderStepsDownWithoutEtcd(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t, 1)
	lead := campaign(t, dial(t, server.URL(""), EtcdOptions{Lease: 3 * time.Second}), "http://a")
	freeze(t, server.Members[0].Pid)
	for _, when := range []string{"first", "later"} {
		if err := lead.Commit(t.Context(), []controller.Record{record("flow/a", "1")}); !errors.Is(err, ErrDeposed) {
			t.Errorf("the %s commit gave %v", when, err)
		}
	}
	<-lead.Done()
	check(t, server.Members[0].Signal(syscall.SIGCONT)) // or Close waits to revoke the lease
}

func TestFullEtcd(t *testing.T) {
	t.Parallel()
	c := dial(t, etcdtest.Start(t, 1, "--quota-backend-bytes", "300000").URL(""), EtcdOptions{})
	lead := campaign(t, c, "http://a")
	// etcd compares its quota with the size of its file, which lags behind writes.
	var commitErr error
	taken := 0
	for ; commitErr == nil && taken < 1000; time.Sleep(20 * time.Millisecond) {
		if commitErr = lead.Commit(t.Context(), []controller.Record{record(fmt.Sprint("flow/", taken), strings.Repeat("1", 50_000))}); commitErr == nil {
			taken++
		}
	}
	check(t, lead.Close())
	_, campaignErr := c.Campaign(t.Context(), "http://b")
	if !errors.Is(commitErr, rpctypes.ErrNoSpace) || !errors.Is(campaignErr, rpctypes.ErrNoSpace) {
		t.Fatalf("the commit gave %v, and the next campaign %v", commitErr, campaignErr)
	}
	if !strings.Contains(campaignErr.Error(), "etcdctl alarm disarm") {
		t.Errorf("%q does not say how to recover", campaignErr)
	}
	if held := len(contents(t, c)); held != taken && held != taken+1 {
		t.Errorf("%d records can be read, of %d committed", held, taken)
	}
}

func FuzzReplay(f *testing.F) {
	f.Add(appendRecord(appendRecord(nil, record("flow/a", "{}")), controller.Record{Key: "ids"}))
	f.Fuzz(func(t *testing.T, entry []byte) {
		records := recordMap{}
		if !records.replay(entry) {
			return
		}
		again := recordMap{}
		for key, value := range records {
			if !again.replay(appendRecord(nil, controller.Record{Key: key, Value: value})) {
				t.Fatalf("%q cannot be read back", key)
			}
		}
		wantContents(t, &memory{records: again}, records)
	})
}
