package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
	"github.com/yesno-sdn/yesno/internal/text/textfile"
)

const maxFlowsFile = 256 << 20

// flowsFile is flows as read from a file, which remembers where each came from.
type flowsFile struct {
	specs []controller.FlowSpec
	items []*strictyaml.Value
}

// listedFlow has room for what the API adds to a flow, so that its answers can
// be read back.
type listedFlow struct {
	controller.FlowSpec
	Automatic *strictyaml.Value `json:"automatic"`
	Version   *strictyaml.Value `json:"version"`
	Status    *strictyaml.Value `json:"status"`
}

// readFlows reads {"flows": [...]}, a bare list or one flow, in YAML or JSON.
// The path "-" is standard input.
func readFlows(cmd *cobra.Command, path string) (*flowsFile, error) {
	name, data, err := readFileOrInput(cmd, path)
	if err != nil {
		return nil, err
	}
	document, err := strictyaml.Parse(name, data)
	if err != nil {
		return nil, err
	}
	var file flowsFile
	switch {
	case document.Kind == strictyaml.List:
		file.items = document.Items
	case document.Kind != strictyaml.Mapping:
		return nil, document.Expected(`"flows" and a list of flows`)
	case document.Get("source", "receivers") != nil:
		file.items = []*strictyaml.Value{document}
	default:
		var batch struct {
			Flows []*strictyaml.Value `json:"flows"`
			Total int                 `json:"total"`
		}
		if err := document.Decode(&batch); err != nil {
			return nil, err
		}
		file.items = batch.Flows
	}
	for _, item := range file.items {
		var flow listedFlow
		if err := item.Decode(&flow); err != nil {
			return nil, err
		}
		file.specs = append(file.specs, flow.FlowSpec)
	}
	return &file, nil
}

func readFileOrInput(cmd *cobra.Command, path string) (name string, data []byte, err error) {
	if path != "-" {
		data, err = textfile.Read(path, maxFlowsFile)
		return path, data, err
	}
	name = "standard input"
	data, err = io.ReadAll(io.LimitReader(cmd.InOrStdin(), maxFlowsFile+1))
	return name, data, cmp.Or(err, textfile.CheckSize(name, int64(len(data)), maxFlowsFile))
}

// locate gives the file and line to an error about one of the flows.
func (f *flowsFile) locate(err error) error {
	refusal, ok := errors.AsType[*controller.Error](err)
	if !ok {
		return err
	}
	var i int
	var within string
	if n, _ := fmt.Sscanf(refusal.Path, "flows[%d].%s", &i, &within); n == 0 || i < 0 || i >= len(f.items) {
		return err
	}
	return f.items[i].At(within).Errorf("%s", refusal.Message)
}
