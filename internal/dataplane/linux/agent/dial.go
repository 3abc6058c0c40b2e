//go:build linux

package agent

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/yesno-sdn/yesno/internal/wake"
)

const firstRedial, lastRedial = 50 * time.Millisecond, time.Second

// serveByDialing keeps a connection to a controller open until ctx ends, or dial is refused for good.
func (s *server) serveByDialing(ctx context.Context, dial func(context.Context) (io.ReadWriteCloser, error)) error {
	told := ""
	for pause := firstRedial; ; pause = min(2*pause, lastRedial) {
		began := time.Now()
		conn, err := dial(ctx)
		if errors.Is(err, ErrRefused) {
			return err
		} else if err == nil {
			err = s.serveClient(ctx, conn, dialed)
		}
		if err == nil && time.Since(began) > lastRedial {
			pause, told = firstRedial, ""
		} else if err != nil && ctx.Err() == nil && err.Error() != told {
			told = err.Error()
			s.log.Warn("cannot connect to the controller; will keep trying", "error", err)
		}
		if !wake.Sleep(ctx, pause) {
			return nil
		}
	}
}
