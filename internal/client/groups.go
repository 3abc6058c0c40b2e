package client

import (
	"context"
	"net/http"
	"strconv"

	"github.com/yesno-sdn/yesno/controller"
)

const groupsPath = "/v1/groups"

// Groups returns the groups that a query selects, from as many pages as it takes
// to reach its limit, and how many it selects in all.
func (c *Client) Groups(ctx context.Context, q controller.GroupQuery) (groups []controller.Group, total int, err error) {
	query := queryOf(map[string]string{"after": q.After, "search": q.Search, "problems": strconv.FormatBool(q.Problems)})
	return listPages(ctx, c, groupsPath, query, q.Limit, func(p controller.GroupPage) ([]controller.Group, int, string) {
		return p.Groups, p.Total, p.Next
	})
}

// Diagnose finds out why a host does not get a group.
func (c *Client) Diagnose(ctx context.Context, q controller.GroupQuestion) (controller.Diagnosis, error) {
	query := queryOf(map[string]string{"source": q.Source})
	if q.Watch != 0 {
		query.Set("watch_ms", strconv.FormatInt(q.Watch.Milliseconds(), 10))
	}
	return call[controller.Diagnosis](ctx, c, http.MethodGet, groupsPath+segment(q.Group)+"/hosts"+segment(q.Host)+"?"+query.Encode(), nil)
}
