package compat_test

import "testing"

const sampleOpenAPI = `{
"paths": {
	"/flows": {"post": {
		"operationId": "create", "summary": "Create a flow",
		"parameters": [{"in": "query", "name": "dry_run", "schema": {"type": "boolean"}}],
		"requestBody": {"content": {"application/json": {"schema": {"$ref": "#/components/schemas/Spec"}}}},
		"responses": {"201": {
			"headers": {"ETag": {"schema": {"type": "string"}}},
			"content": {"application/json": {"schema": {"$ref": "#/components/schemas/Flow"}}}}}}}},
"components": {"schemas": {
	"Spec": {"type": "object", "properties": {"route": {"$ref": "#/components/schemas/Route"}}},
	"Route": {"type": "object", "properties": {"via": {"type": "array", "items": {"type": "string", "description": "A switch."}}}},
	"Flow": {"type": "object", "required": ["state"], "properties": {
		"description": {"type": "string"},
		"strays": {"type": "integer"},
		"state": {"type": "string", "enum": ["installed", "partial"]}}}}}}`

func TestOpenAPIMutations(t *testing.T) {
	for _, m := range []mutation{
		{"new route", `"/flows": {`, `"/hosts": {"get": {"parameters": [{"in": "query", "name": "q", "required": true}]}}, "/flows": {`, ""},
		{"new parameter", `"parameters": [`, `"parameters": [{"in": "query", "name": "wait"},`, ""},
		{"new status", `"responses": {`, `"responses": {"200": {},`, ""},
		{"new property", `"via": {`, `"avoid": {"type": "string"}, "via": {`, ""},
		{"new property in every answer", `["state"], "properties": {`, `["state", "age"], "properties": {"age": {"type": "integer"},`, ""},
		{"new enum value", `"partial"`, `"partial", "failed"`, ""},
		{"new description", "A switch.", "A waypoint.", ""},

		{"route", "/flows", "/streams", "POST /flows: removed"},
		{"method", `"post"`, `"put"`, "POST /flows: removed"},
		{"operation ID", `"create"`, `"add"`, "POST /flows: changed from (create) to (add)"},
		{"parameter", "dry_run", "dry", "POST /flows query dry_run: removed"},
		{"parameter type", "boolean", "string", "query dry_run: changed from (type boolean) to (type string)"},
		{"new required parameter", `"parameters": [`, `"parameters": [{"in": "query", "name": "wait", "required": true},`, "POST /flows requires: changed from () to (wait)"},
		{"status", "201", "200", "POST /flows status 201: removed"},
		{"header", "ETag", "Version", "status 201 header ETag: removed"},
		{"schema name", `Flow"`, `RecordFlow"`, "schema Flow: removed"},
		{"schema of an answer", "schemas/Flow", "schemas/Spec", "status 201 application/json: changed from (Flow) to (Spec)"},
		{"property", "strays", "extra", "schema Flow.strays: removed"},
		{"property named like a keyword", `"description": {"type": "string"},`, "", "schema Flow.description: removed"},
		{"property type", "integer", "number", "schema Flow.strays: changed"},
		{"item type", `"items": {"type": "string"`, `"items": {"type": "integer"`, "schema Route.via items: changed"},
		{"new limit", `"type": "array"`, `"type": "array", "maxItems": 3`, "schema Route.via: changed"},
		{"answer may lack a property", `"required": ["state"],`, "", "schema Flow.state always present: removed"},
		{"request must have a property", `"Route": {`, `"Route": {"required": ["via"],`, "schema Route requires: changed from () to (via)"},
		{"enum value", `, "partial"`, "", `schema Flow.state value "partial": removed`},
	} {
		t.Run(m.name, func(t *testing.T) {
			m.judge(t, factBreaks(t, openAPIFacts(t, sampleOpenAPI), openAPIFacts(t, m.apply(t, sampleOpenAPI))))
		})
	}
}
