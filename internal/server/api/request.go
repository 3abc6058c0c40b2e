package api

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"net/url"
	"os"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

// Body is a request's body, for an operation added by registerWithBody.
//
// It is read as the project's files are, so a flows file in any encoding can be
// posted as it is. huma would parse it twice and walk a schema over it, only for
// the controller to check it again.
type Body[T any] struct{ Value T }

const (
	bodyTimeout = time.Minute
	// formType is the Content-Type that curl sends unless it is told another.
	formType = "application/x-www-form-urlencoded"
)

// Resolve implements [huma.Resolver].
func (b *Body[T]) Resolve(ctx huma.Context) []error {
	root, f := readBody(ctx)
	if f == nil {
		f = bodyError(http.StatusUnprocessableEntity, root.Decode(&b.Value))
	}
	if f != nil {
		return []error{f}
	}
	return nil
}

func readBody(ctx huma.Context) (*strictyaml.Value, *requestError) {
	r, w := humago.Unwrap(ctx)
	if f := checkMediaType(r.Header); f != nil {
		return nil, f
	}
	var data bytes.Buffer
	data.Grow(int(min(r.ContentLength, DefaultMaxBody)) + bytes.MinRead)
	deadline := http.NewResponseController(w)
	_ = deadline.SetReadDeadline(time.Now().Add(bodyTimeout)) // only a test's writer has none
	_, err := data.ReadFrom(r.Body)
	if limit, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return nil, &requestError{http.StatusRequestEntityTooLarge, "body", TooLarge(limit.Limit)}
	} else if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil, &requestError{http.StatusRequestTimeout, "body", fmt.Sprintf("the body did not arrive within %v", bodyTimeout)}
	} else if err != nil {
		return nil, &requestError{http.StatusBadRequest, "body", "the body is cut short: " + err.Error()}
	}
	_ = deadline.SetReadDeadline(time.Time{})
	return parseBody(data.Bytes(), r.Header.Get("Content-Type"))
}

func parseBody(data []byte, contentType string) (*strictyaml.Value, *requestError) {
	root, err := strictyaml.Parse("body", data)
	f := bodyError(http.StatusBadRequest, err)
	if f == nil && root.Kind != strictyaml.Mapping {
		f = &requestError{http.StatusBadRequest, "body", "the body must be a JSON object"}
	}
	if f != nil && contentType == formType && bytes.Contains(data, []byte(": ")) && !bytes.Contains(data, []byte("\n")) &&
		!bytes.HasPrefix(data, []byte("{")) {
		f.message += "; curl -d @FILE drops the line ends of YAML, and --data-binary keeps them"
	}
	return root, f
}

// TooLarge is the detail of a 413.
func TooLarge(limit int64) string {
	return fmt.Sprintf("the body is past the limit of %d bytes; send smaller batches, or raise limits.body_bytes", limit)
}

func bodyError(status int, err error) *requestError {
	if err == nil {
		return nil
	}
	switch e, located := errors.AsType[*strictyaml.Error](err); {
	case !located:
		return &requestError{status, "body", err.Error()}
	case e.Path == "":
		return &requestError{status, "body", fmt.Sprintf("line %d: %v", e.Line, e.Err)}
	default:
		return &requestError{status, inBody(e.Path), e.Err.Error()}
	}
}

// checkMediaType checks a body's Content-Type. It also accepts the defaults of curl
// and fetch.
func checkMediaType(h http.Header) *requestError {
	if coding := h.Get("Content-Encoding"); coding != "" && !strings.EqualFold(coding, "identity") {
		return &requestError{http.StatusUnsupportedMediaType, "header.Content-Encoding", "the body must not be compressed"}
	}
	given := h.Get("Content-Type")
	kind, _, _ := mime.ParseMediaType(given)
	if given == "" || strings.HasSuffix(kind, "json") || strings.HasSuffix(kind, "yaml") ||
		slices.Contains([]string{formType, "text/plain", "application/octet-stream"}, kind) {
		return nil
	}
	return &requestError{http.StatusUnsupportedMediaType, "header.Content-Type", "expected application/json, found " + strictyaml.Quote(given)}
}

// registerWithBody adds an operation whose input has a [Body], and describes that
// body as a T. It returns the operation's description.
func registerWithBody[T, I, O any](a huma.API, op huma.Operation, handler func(context.Context, *I) (*O, error)) *huma.Operation {
	huma.Register(a, op, handler)
	item := a.OpenAPI().Paths[op.Path]
	described := map[string]*huma.Operation{http.MethodPost: item.Post, http.MethodPut: item.Put}[op.Method]
	// Set only now, or huma would read the body too.
	described.RequestBody = &huma.RequestBody{
		Required: true,
		Content:  map[string]*huma.MediaType{"application/json": {Schema: schemaOf[T](a)}},
	}
	return described
}

func schemaOf[T any](a huma.API) *huma.Schema {
	return a.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[T](), true, "")
}

// checkQuery refuses a query parameter that the route does not have. If it were
// ignored, a misspelt dry_run would make a real write.
func checkQuery(ctx huma.Context, next func(huma.Context)) {
	r, w := humago.Unwrap(ctx)
	if !isPrivate(ctx.Operation().Path) || r.URL.RawQuery == "" {
		next(ctx)
		return
	}
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		writeModel(w, (&requestError{http.StatusBadRequest, "query", "the query is malformed"}).model())
		return
	}
	var known []string
	for _, p := range ctx.Operation().Parameters {
		if p.In == "query" {
			known = append(known, p.Name)
		}
	}
	for key, values := range query {
		var message string
		switch {
		case !slices.Contains(known, key):
			message = "unknown query parameter" + strictyaml.Suggest(key, known)
		case len(values) > 1:
			message = "this parameter is given more than once"
		case key == "dry_run" && ctx.Query(key) == "":
			message = "expected true or false"
		default:
			continue
		}
		writeModel(w, (&requestError{http.StatusUnprocessableEntity, "query." + key, message}).model())
		return
	}
	next(ctx)
}
