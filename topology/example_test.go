package topology_test

import (
	"fmt"
	"log"
	"os"

	"github.com/yesno-sdn/yesno/topology"
)

// Load takes the name of a sample, a generator or a file.
func ExampleLoad() {
	for _, spec := range []string{"abilene", "fat-tree:4"} {
		t, err := topology.Load(spec)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s: %d switches, %d links, %d hosts\n", spec, len(t.Switches), len(t.Links), len(t.Hosts))
	}
	// Output:
	// abilene: 11 switches, 14 links, 11 hosts
	// fat-tree:4: 20 switches, 32 links, 16 hosts
}

// In a graph file, node X becomes switch sX, with host hX on port 1.
func ExampleParse() {
	const gml = `graph [
		node [ id 0 label "Oslo" ]
		node [ id 1 label "Bergen" ]
		edge [ source 0 target 1 ]
	]`
	t, err := topology.Parse("norway.gml", []byte(gml))
	if err != nil {
		log.Fatal(err)
	}
	for _, s := range t.Switches {
		fmt.Println("switch", s.Name, "is", s.Label)
	}
	for _, host := range t.Hosts {
		fmt.Println("host", host.Name, "is on", host.Port)
	}
	fmt.Println("a link joins", t.Links[0].A, "and", t.Links[0].B)
	// Output:
	// switch s0 is Oslo
	// switch s1 is Bergen
	// host h0 is on s0:1
	// host h1 is on s1:1
	// a link joins s0:2 and s1:2
}

// Load and Parse validate what they return. A topology built in code needs the call.
func ExampleTopology_Validate() {
	t := &topology.Topology{
		Switches: []topology.Switch{{Name: "left"}, {Name: "right"}},
		Links:    []topology.Link{{A: topology.Port{Switch: "left", Number: 1}, B: topology.Port{Switch: "right", Number: 1}}},
		Hosts:    []topology.Host{{Name: "camera", Port: topology.Port{Switch: "left", Number: 1}}},
	}
	fmt.Println(t.Validate())

	t.Hosts[0].Port.Number = 2
	fmt.Println(t.Validate())
	// Output:
	// links[0]: port left:1 already leads to "camera"
	// <nil>
}

// The YAML of a generated network is a starting point for a file of your own.
func ExampleTopology_WriteYAML() {
	t, err := topology.Load("line:2")
	if err != nil {
		log.Fatal(err)
	}
	if err := t.WriteYAML(os.Stdout); err != nil {
		log.Fatal(err)
	}
	// Output:
	// name: "line:2"
	// switches:
	//   - {name: s0}
	//   - {name: s1}
	// links:
	//   - {a: "s0:2", b: "s1:2"}
	// hosts:
	//   - {name: h0, at: "s0:1", mac: "02:00:00:00:00:01", addresses: ["10.0.0.1/8", "fd00::1/64"]}
	//   - {name: h1, at: "s1:1", mac: "02:00:00:00:00:02", addresses: ["10.0.0.2/8", "fd00::2/64"]}
}
