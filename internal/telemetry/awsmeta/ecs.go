package awsmeta

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
)

const maxDocumentBytes = 1 << 20

// ECS describes a task and the proxy's container in it.
type ECS struct {
	Cluster          string `json:"cluster,omitempty"`
	TaskARN          string `json:"task_arn,omitempty"`
	TaskFamily       string `json:"task_family,omitempty"`
	TaskRevision     string `json:"task_revision,omitempty"`
	LaunchType       string `json:"launch_type,omitempty"`
	AvailabilityZone string `json:"availability_zone,omitempty"`
	ContainerARN     string `json:"container_arn,omitempty"`
	ContainerName    string `json:"container_name,omitempty"`
	// LogDriver takes the container's standard output.
	LogDriver string `json:"-"`
}

func (e *ECS) region() string {
	for _, arn := range []string{e.TaskARN, e.ContainerARN, e.Cluster} {
		if fields := strings.Split(arn, ":"); len(fields) >= 6 && fields[0] == "arn" && fields[3] != "" {
			return fields[3]
		}
	}
	return ""
}

func (h Host) ecsEndpoint() string {
	return strings.TrimSuffix(h.env("ECS_CONTAINER_METADATA_URI_V4", "ECS_CONTAINER_METADATA_URI"), "/")
}

// askECS fills in what either of the two documents tells.
func (h Host) askECS(ctx context.Context, client *http.Client, into *ECS) error {
	var task struct{ Cluster, TaskARN, Family, Revision, LaunchType, AvailabilityZone string }
	taskErr := getJSON(ctx, client, h.ecsEndpoint()+"/task", &task)
	if taskErr == nil {
		into.Cluster, into.TaskARN, into.TaskFamily = task.Cluster, task.TaskARN, task.Family
		into.TaskRevision, into.LaunchType = task.Revision, task.LaunchType
		into.AvailabilityZone = task.AvailabilityZone
	}
	var container struct{ ContainerARN, Name, LogDriver string }
	containerErr := getJSON(ctx, client, h.ecsEndpoint(), &container)
	if containerErr == nil {
		into.ContainerARN, into.ContainerName = container.ContainerARN, container.Name
		into.LogDriver = container.LogDriver
	}
	if err := errors.Join(taskErr, containerErr); err != nil {
		return fmt.Errorf("ECS metadata: %w", err)
	}
	return nil
}

func getJSON(ctx context.Context, client *http.Client, url string, into any) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	resp, err := client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answered %s", url, resp.Status)
	}
	return json.NewDecoder(io.LimitReader(resp.Body, maxDocumentBytes)).Decode(into)
}
