package compat_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// describeOpenAPI reads /openapi.json from the demo, which has the routes of
// serve and its own.
func describeOpenAPI(t *testing.T, _, binary string) string {
	demo := exec.CommandContext(t.Context(), binary, "demo", "--keep", "--listen", "127.0.0.1:0", "--topology", "triangle")
	demo.Stderr = os.Stderr
	stdout, err := demo.StdoutPipe()
	check(t, err)
	check(t, demo.Start())
	t.Cleanup(func() { _ = demo.Wait() }) // the end of the test's context kills it

	address := regexp.MustCompile(`http://127\.0\.0\.1:\d+`)
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		if url := address.FindString(lines.Text()); url != "" {
			return openAPIFacts(t, get(t, url+"/openapi.json"))
		}
	}
	t.Fatal("the demo ended without printing its address")
	return ""
}

func get(t *testing.T, url string) string {
	response, err := http.Get(url)
	check(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if check(t, err); response.StatusCode != http.StatusOK {
		t.Fatalf("GET %s: %s: %s", url, response.Status, body)
	}
	return string(body)
}

type (
	schema  = map[string]any
	content map[string]struct{ Schema schema } // by media type

	operation struct {
		OperationID string
		Parameters  []struct {
			In, Name string
			Required bool
			Schema   schema
		}
		RequestBody struct {
			Required bool
			Content  content
		}
		Responses map[string]struct {
			Content content
			Headers map[string]struct{ Schema schema }
		}
	}
)

// restAPI turns an OpenAPI document into facts.
type restAPI struct {
	Paths      map[string]map[string]operation
	Components struct{ Schemas map[string]schema }

	facts  facts
	inputs map[string]bool // the named schemas that requests contain
}

func openAPIFacts(t *testing.T, document string) string {
	api := restAPI{facts: facts{}, inputs: map[string]bool{}}
	check(t, json.Unmarshal([]byte(document), &api))
	for name, s := range api.Components.Schemas {
		api.addSchema("schema "+name, s, false)
	}
	for route, operations := range api.Paths {
		for method, op := range operations {
			api.addOperation(strings.ToUpper(method)+" "+route, op)
		}
	}
	return api.facts.String()
}

func (a *restAPI) addOperation(key string, op operation) {
	a.facts[key] = op.OperationID
	var required []string
	for _, p := range op.Parameters {
		if a.addSchema(key+" "+p.In+" "+p.Name, p.Schema, true); p.Required {
			required = append(required, p.Name)
		}
	}
	for media, body := range op.RequestBody.Content {
		a.addSchema(key+" body "+media, body.Schema, true)
	}
	if op.RequestBody.Required {
		required = append(required, "body")
	}
	a.addDemands(key, required)
	for status, response := range op.Responses {
		key := key + " status " + status
		a.facts[key] = ""
		for media, body := range response.Content {
			a.addSchema(key+" "+media, body.Schema, false)
		}
		for name, header := range response.Headers {
			a.addSchema(key+" header "+name, header.Schema, false)
		}
	}
}

// addDemands records what a request must contain as a single fact, because one
// more demand is a break and not an addition.
func (a *restAPI) addDemands(key string, required []string) {
	a.facts[key+" requires"] = strings.Join(slices.Sorted(slices.Values(required)), ", ")
}

// addSchema adds a schema and those within it. Its type and limits make one
// value, so that a new limit shows as a change. isInput says that clients send it.
func (a *restAPI) addSchema(key string, s schema, isInput bool) {
	var traits, required []string
	for _, keyword := range slices.Sorted(maps.Keys(s)) {
		list, _ := s[keyword].([]any)
		inner, isSchema := s[keyword].(schema)
		switch keyword {
		case "description", "title", "example", "examples", "deprecated":
		case "$ref":
			name := path.Base(s[keyword].(string))
			if traits = append(traits, name); isInput && !a.inputs[name] {
				a.inputs[name] = true
				a.addSchema("schema "+name, a.Components.Schemas[name], true)
			}
		case "properties":
			for name, property := range inner {
				a.addSchema(key+"."+name, property.(schema), isInput)
			}
		case "required":
			for _, name := range list {
				required = append(required, name.(string))
				a.facts[fmt.Sprint(key, ".", name, " always present")] = ""
			}
		case "enum":
			traits = append(traits, keyword)
			for _, value := range list {
				a.facts[fmt.Sprintf("%s value %#v", key, value)] = ""
			}
		case "oneOf", "anyOf", "allOf":
			for i, choice := range list {
				a.addSchema(fmt.Sprint(key, " ", keyword, " ", i), choice.(schema), isInput)
			}
		default:
			if isSchema {
				a.addSchema(key+" "+keyword, inner, isInput)
			} else {
				traits = append(traits, fmt.Sprint(keyword, " ", s[keyword]))
			}
		}
	}
	if a.facts[key] = strings.Join(traits, ", "); isInput && s["properties"] != nil {
		a.addDemands(key, required)
	}
}
