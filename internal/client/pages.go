package client

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
)

const pageSize = 10_000

// queryOf returns the parameters that are not empty.
func queryOf(parameters map[string]string) url.Values {
	query := url.Values{}
	for key, value := range parameters {
		if value != "" {
			query.Set(key, value)
		}
	}
	return query
}

// listPages reads pages of type P until it has limit items, or all if that is 0. It also
// returns how many there are in all. open takes a page apart.
func listPages[P, T any](
	ctx context.Context, c *Client, path string, query url.Values, limit int, open func(P) (items []T, total int, next string),
) ([]T, int, error) {
	for all := []T{}; ; {
		size := pageSize
		if limit > 0 {
			size = min(size, limit-len(all))
		}
		query.Set("limit", strconv.Itoa(size))
		page, err := call[P](ctx, c, http.MethodGet, path+"?"+query.Encode(), nil)
		if err != nil {
			return nil, 0, err
		}
		items, total, next := open(page)
		if all = append(all, items...); next == "" || len(all) == limit {
			return all, total, nil
		}
		query.Set("after", next)
	}
}
