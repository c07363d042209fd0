package term

import (
	"io"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
)

// Unit is what a Progress counts.
type Unit bool

// These are the units.
const (
	Bytes Unit = true
	Items Unit = false
)

// Unknown is the total of work whose size is not known beforehand.
const Unknown = -1

// quietStart is how long work may take without a progress bar.
const quietStart = 300 * time.Millisecond

// Progress shows how far long work has come. Unless it is on a terminal, it
// does nothing. A terminal that fails is no reason to stop the work, so
// drawing has no errors.
type Progress struct {
	mu     sync.Mutex
	bar    *progressbar.ProgressBar // nil without a terminal
	screen *screen
}

// screen discards what a bar draws during quietStart. The bar itself runs from
// the beginning, because the rate that it shows would be wrong otherwise.
type screen struct {
	terminal io.Writer
	from     time.Time
	drawn    bool
}

func (s *screen) Write(data []byte) (int, error) {
	if time.Now().Before(s.from) {
		return len(data), nil
	}
	s.drawn = true
	return s.terminal.Write(data)
}

// NewProgress starts a Progress on w. Call Clear when the work ends.
func NewProgress(w io.Writer, label string, unit Unit, total int64) *Progress {
	screen := &screen{terminal: w, from: time.Now().Add(quietStart)}
	if !IsTerminal(w) || total == 0 {
		return &Progress{screen: screen}
	}
	return &Progress{screen: screen, bar: progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(screen),
		progressbar.OptionSetDescription(Line(label)),
		progressbar.OptionShowBytes(unit == Bytes),
		progressbar.OptionUseIECUnits(true),
		progressbar.OptionShowCount(),
		progressbar.OptionShowTotalBytes(total > 0),
		progressbar.OptionSetWidth(20),
		progressbar.OptionUseANSICodes(true),
		progressbar.OptionSetSpinnerChangeInterval(0), // no goroutine of its own
		progressbar.OptionThrottle(100*time.Millisecond),
	)}
}

// Add records that n more units are done.
func (p *Progress) Add(n int64) {
	if p.bar == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	_ = p.bar.Add64(n)
}

// Write counts bytes, for io.TeeReader and io.MultiWriter.
func (p *Progress) Write(data []byte) (int, error) {
	p.Add(int64(len(data)))
	return len(data), nil
}

// Clear takes the bar off the screen, until the next Add.
func (p *Progress) Clear() { _ = p.Above(func() error { return nil }) }

// Above runs output, which writes whole lines, while the bar is off the screen.
func (p *Progress) Above(output func() error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.screen.drawn {
		_ = p.bar.Clear()
		p.screen.drawn = false
	}
	return output()
}
