package term

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"sync"
	"text/tabwriter"
)

// Printer writes a command's results. Each comes in two forms: a record for
// JSON, and text for people.
type Printer struct {
	mu   sync.Mutex
	w    io.Writer
	json bool
}

// NewPrinter returns a Printer of JSON lines, or else of text.
func NewPrinter(w io.Writer, asJSON bool) *Printer { return &Printer{w: w, json: asJSON} }

// JSON prints a record as one line of JSON, whatever the Printer's form.
func (p *Printer) JSON(record any) error {
	var line strings.Builder
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(record); err != nil {
		return err
	}
	return p.write(escapeDocument(line.String()))
}

// Result prints a record, or one line of text.
func (p *Printer) Result(record any, format string, args ...any) error {
	return p.Lines(record, fmt.Sprintf(format, args...))
}

// Lines prints a record, or some lines of text.
func (p *Printer) Lines(record any, lines ...string) error {
	if p.json {
		return p.JSON(record)
	}
	var text strings.Builder
	for _, line := range lines {
		text.WriteString(Line(line) + "\n")
	}
	return p.write(text.String())
}

// Document prints a record, or a JSON or XML text in its own layout.
func (p *Printer) Document(record any, text string) error {
	if p.json {
		return p.JSON(record)
	}
	return p.write(escapeDocument(strings.TrimSpace(text)) + "\n")
}

// Field is a labelled value. One without a value is left out.
type Field struct{ Label, Value string }

// Details prints a record, or its fields one below the other.
func (p *Printer) Details(record any, fields ...Field) error {
	if p.json {
		return p.JSON(record)
	}
	var rows [][]string
	for _, field := range fields {
		if field.Value != "" {
			rows = append(rows, []string{field.Label + ":", field.Value})
		}
	}
	return p.align(rows)
}

// Section prints a table after a blank line. It adds to the text of Details,
// whose record holds the same facts, so in JSON it prints nothing.
func (p *Printer) Section(header []string, rows [][]string) error {
	if p.json {
		return nil
	}
	return p.align(append([][]string{nil, header}, rows...))
}

// Gap prints a blank line between two tables. In JSON it prints nothing.
func (p *Printer) Gap() error {
	if p.json {
		return nil
	}
	return p.write("\n")
}

func (p *Printer) align(rows [][]string) error {
	var text strings.Builder
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = Name(cell)
		}
		if _, err := io.WriteString(columns, strings.Join(cells, "\t")+"\n"); err != nil {
			return err
		}
	}
	if err := columns.Flush(); err != nil {
		return err
	}
	return p.write(text.String())
}

func (p *Printer) write(text string) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, err := io.WriteString(p.w, text)
	return err
}

// tableBlock is how many rows are aligned together. It bounds a table's memory.
const tableBlock = 1000

// Table prints records of one kind. Without any, it prints nothing.
type Table struct {
	printer *Printer
	header  []string // nil once it has been added to the rows
	rows    [][]string
}

// Table starts a table. The column of unbounded width is best put last.
func (p *Printer) Table(header ...string) *Table { return &Table{printer: p, header: header} }

// Row adds a record, or its cells.
func (t *Table) Row(record any, cells ...string) error {
	if t.printer.json {
		return t.printer.JSON(record)
	}
	if t.header != nil {
		t.rows, t.header = append(t.rows, t.header), nil
	}
	t.rows = append(t.rows, cells)
	if len(t.rows) < tableBlock {
		return nil
	}
	return t.Flush()
}

// Flush prints the rows that are buffered. Call it after the last row.
func (t *Table) Flush() error {
	rows := t.rows
	t.rows = nil
	return t.printer.align(rows)
}
