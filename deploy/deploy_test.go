// Package deploy_test holds the deployment files against the settings that cwproxy accepts.
package deploy_test

import (
	"encoding/json"
	"io"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/awsutils/cwproxy/internal/config"
)

// A variable is one entry of a container's environment, in either file.
type variable struct{ Name, Value string }

type port struct {
	ContainerPort int `yaml:"containerPort"`
}

// A sidecar is what a deployment file says about the proxy's container.
type sidecar struct {
	env   []variable
	ports []port
	grace time.Duration // from the order to stop until the kill
}

func TestECSTaskRunsTheProxy(t *testing.T) {
	var task struct {
		ContainerDefinitions []struct {
			Name         string
			Environment  []variable
			PortMappings []port
			StopTimeout  int
		}
	}
	readJSON(t, "ecs-task-definition.json", &task)
	for _, c := range task.ContainerDefinitions {
		if c.Name == "cwproxy" {
			check(t, sidecar{c.Environment, c.PortMappings, time.Duration(c.StopTimeout) * time.Second})
			return
		}
	}
	t.Fatal("no container is named cwproxy")
}

func TestKubernetesPodRunsTheProxy(t *testing.T) {
	found := false
	for _, pod := range readPods(t, "kubernetes.yaml") {
		for _, c := range pod.Containers {
			if c.Name == "cwproxy" {
				found = true
				check(t, sidecar{c.Env, c.Ports, time.Duration(pod.Grace) * time.Second})
			}
		}
	}
	if !found {
		t.Fatal("no container is named cwproxy")
	}
}

func check(t *testing.T, s sidecar) {
	t.Helper()
	cfg := configure(t, s.env)
	_, listening, _ := net.SplitHostPort(cfg.Service.Listen)
	if len(s.ports) != 1 || strconv.Itoa(s.ports[0].ContainerPort) != listening {
		t.Errorf("the container exposes %v, but the proxy listens on %s", s.ports, listening)
	}
	if s.grace <= cfg.Service.DrainTimeout {
		t.Errorf("the proxy is killed after %v, but drains for %v", s.grace, cfg.Service.DrainTimeout)
	}
	traffic, health := cfg.Telemetry.Groups(cfg.Telemetry.AppName)
	checkPolicy(t, traffic, health)
}

// configure reads env as the proxy does, and fails on a variable that the proxy would ignore.
func configure(t *testing.T, env []variable) *config.Config {
	t.Helper()
	// These describe the pod. They are read by the detection of AWS metadata, not as settings.
	known := []string{"EKS_CLUSTER_NAME", "POD_NAME", "POD_NAMESPACE", "NODE_NAME"}
	for _, v := range config.Variables() {
		known = append(known, v.Name)
	}
	values := map[string]string{}
	for _, v := range env {
		if !slices.Contains(known, v.Name) {
			t.Errorf("cwproxy does not read %s", v.Name)
		}
		values[v.Name] = v.Value
	}
	cfg, err := config.FromEnv(func(name string) (string, bool) {
		value, ok := values[name]
		return value, ok
	})
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

// checkPolicy fails unless the IAM policy allows delivery to groups and nothing more.
func checkPolicy(t *testing.T, groups ...string) {
	t.Helper()
	var policy struct {
		Statement []struct {
			Effect           string
			Action, Resource []string
		}
	}
	readJSON(t, "iam-policy.json", &policy)
	var got, want []string
	for _, s := range policy.Statement {
		for _, arn := range s.Resource {
			_, group, _ := strings.Cut(arn, ":log-group:")
			got = append(got, s.Effect+" "+strings.Join(s.Action, ",")+" "+group)
		}
	}
	for _, group := range groups {
		want = append(want, "Allow logs:CreateLogStream,logs:PutLogEvents "+group+":*")
	}
	if !slices.Equal(got, want) {
		t.Errorf("the policy says %q, want %q", got, want)
	}
}

func readJSON(t *testing.T, name string, into any) {
	t.Helper()
	data, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(data, into); err != nil {
		t.Fatalf("%s: %v", name, err)
	}
}

type pod struct {
	Grace      int `yaml:"terminationGracePeriodSeconds"`
	Containers []struct {
		Name  string
		Env   []variable
		Ports []port
	}
}

// readPods parses every document of a manifest and returns its pod template, which may be empty.
func readPods(t *testing.T, name string) []pod {
	t.Helper()
	file, err := os.Open(name)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	var pods []pod
	for documents := yaml.NewDecoder(file); ; {
		var object struct {
			Spec struct{ Template struct{ Spec pod } }
		}
		if err := documents.Decode(&object); err == io.EOF {
			return pods
		} else if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		pods = append(pods, object.Spec.Template.Spec)
	}
}
