package api

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/yesno-sdn/yesno/controller"
)

const problemMediaType = "application/problem+json"

// noRouteType is the type of the problem for a path that the API does not serve.
// Clients tell it by this from the 404 for a flow or host that does not exist.
const noRouteType = "urn:yesno:problem:no-route"

// WriteProblem answers with an error as in RFC 9457.
func WriteProblem(w http.ResponseWriter, status int, detail string) {
	writeModel(w, (&requestError{status: status, message: detail}).model())
}

func writeModel(w http.ResponseWriter, m *huma.ErrorModel) {
	w.Header().Set("Content-Type", problemMediaType)
	if m.Status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	w.WriteHeader(m.Status)
	_ = huma.DefaultJSONFormat.Marshal(w, m) // the client has gone
}

// requestError is what is wrong with a request, and where. The location, if there is
// one, is such as "body.flows[2].source" or "query.limit".
type requestError struct {
	status            int
	location, message string
}

func (f *requestError) GetStatus() int { return f.status }

func (f *requestError) ErrorDetail() *huma.ErrorDetail {
	return &huma.ErrorDetail{Location: f.location, Message: f.message}
}

func (f *requestError) Error() string { return detailText(f.ErrorDetail()) }

func (f *requestError) model() *huma.ErrorModel {
	m := &huma.ErrorModel{Status: f.status, Title: http.StatusText(f.status), Detail: f.Error()}
	if f.location != "" {
		m.Errors = []*huma.ErrorDetail{f.ErrorDetail()}
	}
	return m
}

func detailText(e *huma.ErrorDetail) string {
	if _, path, _ := strings.Cut(e.Location, "."); path != "" {
		return path + ": " + e.Message
	}
	return e.Message
}

// inBody returns the location of a JSON path in the body.
func inBody(path string) string { return strings.TrimSuffix("body."+path, ".") }

func invalid(path, message string) error {
	return (&requestError{http.StatusUnprocessableEntity, inBody(path), message}).model()
}

var statuses = map[error]int{
	controller.ErrInvalid:     http.StatusUnprocessableEntity,
	controller.ErrLimit:       http.StatusUnprocessableEntity,
	controller.ErrNotFound:    http.StatusNotFound,
	controller.ErrConflict:    http.StatusConflict,
	controller.ErrStale:       http.StatusPreconditionFailed,
	controller.ErrUnavailable: http.StatusServiceUnavailable,
}

// problem turns the controller's error about a request's body into the answer.
func problem(err error) error { return problemAt(err, inBody) }

// problemAt is problem, with locate turning the error's path into a location.
func problemAt(err error, locate func(path string) string) error {
	if _, ok := errors.AsType[*huma.ErrorModel](err); ok {
		return err
	}
	f := &requestError{status: http.StatusInternalServerError, message: err.Error()}
	for kind, status := range statuses {
		if errors.Is(err, kind) {
			f.status = status
		}
	}
	if refusal, ok := errors.AsType[*controller.Error](err); ok && refusal.Path != "" {
		f.location, f.message = locate(refusal.Path), refusal.Message
	}
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		f.status, f.message = http.StatusServiceUnavailable, "the controller is stopping; it is safe to repeat the request"
	}
	if f.status == http.StatusServiceUnavailable {
		return huma.ErrorWithHeaders(f.model(), http.Header{"Retry-After": {"1"}})
	}
	return f.model()
}

// detailValidationError replaces huma's "validation failed" by what failed, for the
// clients that show only the detail.
func detailValidationError(_ huma.Context, _ string, body any) (any, error) {
	if m, ok := body.(*huma.ErrorModel); ok && m.Detail == "validation failed" && len(m.Errors) > 0 {
		m.Detail = detailText(m.Errors[0])
	}
	return body, nil
}
