package integration

import "testing"

func TestKillUnderLoad(t *testing.T) {
	onEachBackend(t, func(t *testing.T, s store) {
		g := s.serve()
		l := startLoad(t, g)
		for range 6 {
			l.advance(g)
			g.Kill()
			check(t, g.Start(t.Context()))
		}
		l.advance(g)
		l.verify()
		s.run("fsck")
	})
}
