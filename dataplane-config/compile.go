//go:build ignore

// Compile turns p4/yesno.p4 into the files of this folder. It needs p4c-bm2-ss.
package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"os/exec"
	"regexp"
)

const source = "../p4/yesno.p4"

func main() {
	log.SetFlags(0)
	if err := compile(); err != nil {
		log.Fatalf("compiling %s: %v", source, err)
	}
}

func compile() error {
	p4c := exec.Command("p4c-bm2-ss", "--std", "p4-16", "-o", "yesno.json",
		"--p4runtime-files", "yesno.p4info.bin,yesno.p4info.txt", source)
	p4c.Stdout, p4c.Stderr = os.Stdout, os.Stderr
	if err := p4c.Run(); err != nil {
		return err
	}
	if err := shrink("yesno.json"); err != nil {
		return err
	}
	var sums bytes.Buffer
	for _, name := range []string{source, "yesno.json", "yesno.p4info.bin", "yesno.p4info.txt"} {
		data, err := os.ReadFile(name)
		if err != nil {
			return err
		}
		fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(data), name)
	}
	return os.WriteFile("SHA256SUMS", sums.Bytes(), 0o644)
}

// shrink takes out white space, source positions and line numbers. They hold paths of the
// machine that compiled, and would make an edited comment a new pipeline, whose
// loading empties every switch.
func shrink(name string) error {
	data, err := os.ReadFile(name)
	if err != nil {
		return err
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	var program any
	if err := decoder.Decode(&program); err != nil {
		return err
	}
	dropSourceInfo(program)
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(program); err != nil {
		return err
	}
	return os.WriteFile(name, renumber(out.Bytes()), 0o644)
}

// lineName matches the names that p4c gives its own tables and actions: the file's,
// with a line number.
var lineName = regexp.MustCompile(`yesno[0-9]+(_[0-9]+)?"`)

// renumber numbers those names in the order of their first use.
func renumber(program []byte) []byte {
	numbers := map[string]int{}
	return lineName.ReplaceAllFunc(program, func(name []byte) []byte {
		if numbers[string(name)] == 0 {
			numbers[string(name)] = len(numbers) + 1
		}
		return fmt.Appendf(nil, `yesno%d"`, numbers[string(name)])
	})
}

func dropSourceInfo(node any) {
	switch node := node.(type) {
	case map[string]any:
		delete(node, "source_info")
		for _, child := range node {
			dropSourceInfo(child)
		}
	case []any:
		for _, child := range node {
			dropSourceInfo(child)
		}
	}
}
